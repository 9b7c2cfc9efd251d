import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, with `|` for a line end, or bytes, and return the path."""

    def write(content, name="input.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.replace("|", "\n").encode(encoding))
        return path

    return write
