"""No command loses a file or a finished fit."""

import errno
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pytest

import bayesterm as bt
from bayesterm.cli import fitting
from bayesterm.models.specification import Specification

SAVED = Path(__file__).parents[1] / "fit" / "format-1.nc"
FIT = "fit vasicek --dataset mcculloch-kwon --start 1990"
REPORT = "report --dataset mcculloch-kwon --start 1990 --model vasicek"


@pytest.fixture
def finished(monkeypatch):
    """A stored fit stands in for the result of sampling."""
    fit = bt.load(SAVED)
    monkeypatch.setattr(Specification, "fit", lambda self: fit)
    return fit


@pytest.fixture
def full_disk(monkeypatch, tmp_path):
    """Files can be written only in the folders that a test adds to this list."""
    roomy, write = [], Path.write_bytes

    def write_bytes(self, data):
        if self.parent not in roomy:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(self, data)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "gettempdir", lambda: str(tmp_path / "temporary"))
    return roomy


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} --out rates.csv",
        f"{REPORT} --out rates.csv",
        f"{REPORT} --out old.nc",
        f"{REPORT} --save .",
        "demo --out .",
        "simulate fit.nc --out rates.csv",
        "simulate fit.nc --out old.nc",
        "simulate fit.nc --out new.nc --match-curve --measure Q --report rates.csv",
        "calibration vasicek --dataset mcculloch-kwon --start 1990 --plot rates.csv",
    ],
)
def test_a_file_of_another_kind_is_refused_before_the_work(line, run, monkeypatch, tmp_path):
    monkeypatch.setattr(Specification, "fit", pytest.fail)
    for name in ("rates.csv", "vasicek.nc", "afns-shrunk.nc"):
        Path(name).write_text("date,1Y\n2020-01-31,1.5\n")
    for name in ("fit.nc", "old.nc"):
        shutil.copy(SAVED, name)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    done = run(line)
    assert done.status == 2 and "would be lost" in done.err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("line", [f"{FIT} --out vasicek.nc", f"{REPORT} --save ."])
def test_an_interrupted_fit_replaces_no_fit(line, run, finished, monkeypatch):
    monkeypatch.setattr(bt.Fit, "_interrupted", True)
    shutil.copy(good := SAVED.with_name("format-2-diagonal.nc"), "vasicek.nc")
    for name in ("vasicek.interrupted.nc", "vasicek.interrupted-2.nc"):
        done = run(line)
        assert done.status != 0 and f"vasicek.nc stays as it was. The draws made so far go to {name}" in done.err
        assert bt.load(name).idata.identical(finished.idata)
    assert Path("vasicek.nc").read_bytes() == good.read_bytes()


def test_a_fit_that_cannot_be_written_is_saved_elsewhere(run, finished, full_disk, tmp_path):
    full_disk.append(tmp_path / "temporary")
    done, file = run(f"{FIT} --out fits/new.nc"), tmp_path / "temporary" / "new.rescued.nc"
    assert done.status == 2 and "No space left" in done.err and f"saved as {file}" in done.err
    assert bt.load(file).idata.identical(finished.idata)


def test_a_user_at_a_terminal_is_asked_for_a_place(run, finished, full_disk, monkeypatch, tmp_path):
    assert "could not be saved" in run(f"{FIT} --out new.nc").err
    full_disk.append(tmp_path / "stick")
    answers = iter(["still-full.nc", "stick/new.nc"])
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("typer.prompt", lambda *_, **__: next(answers))
    assert "not lost" in run(f"{FIT} --out new.nc").err
    assert bt.load("stick/new.nc").idata.identical(finished.idata)


def test_the_fit_of_a_report_that_cannot_be_written_is_kept(run, finished, monkeypatch):
    def fail(*_):
        raise bt.SettingError("Cannot write report.html.")

    monkeypatch.setattr(bt, "write_report", fail)
    assert run(REPORT).status == 2
    assert bt.load("vasicek.rescued.nc").idata.identical(finished.idata)


def test_each_distinct_warning_is_printed_once(run, monkeypatch):
    def show(*_):
        for text in ("one", "other", "one"):
            with warnings.catch_warnings(action="always"):
                warnings.warn(text, bt.ConvergenceWarning, stacklevel=1)

    monkeypatch.setattr(fitting, "show", show)
    assert [run("models").err for _ in range(2)] == ["Warning: one\nWarning: other\n"] * 2
