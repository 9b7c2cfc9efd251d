from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def market_folder():
    """Real market files, which belong to their publishers and so are not in the repository."""
    folder = SHARED / "market"
    if not folder.is_dir():
        pytest.skip("the publishers' market files are not beside this checkout")
    return folder
