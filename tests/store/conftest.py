import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def old_store(tmp_path):
    zipfile.ZipFile(Path(__file__).with_name("format_1.zip")).extractall(tmp_path)
    return tmp_path / "format_1.zarr"
