import pytest

import bayesterm as bt


@pytest.fixture
def read(tmp_path):
    """Read a panel from the text or bytes of a file."""

    def read(content, name="rates.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bt.read_panel(path, **options)

    return read
