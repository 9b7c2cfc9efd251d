import pytest

import gridlmm
from tests.grid.rig import STUDY, Rig, contents


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture(scope="session")
def unbroken(client, tmp_path_factory):
    """The files of the study when nothing disturbs it."""
    return contents(gridlmm.run([*STUDY, f"output.path={tmp_path_factory.mktemp('unbroken')}/a.zarr"], client=client))
