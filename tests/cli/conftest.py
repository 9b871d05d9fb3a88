from types import SimpleNamespace

import pytest

import bayesterm as bt
from bayesterm.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command line, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        status = main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return command


@pytest.fixture(scope="session")
def yields():
    return bt.datasets.load("mcculloch-kwon").between("1985", "1987").select(["3M", "1Y", "5Y", "10Y"])
