import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesterm as bt
from bayesterm.cli import _COMMANDS
from bayesterm.cli.output import Layout, show

SHORT = {"draws": 40, "tune": 40, "chains": 2, "retries": 0, "seed": 1}
SHORT_FLAGS = " ".join(f"--{name} {value}" for name, value in SHORT.items())
OWN_MODEL = """
from dataclasses import dataclass
from pathlib import Path

from bayesterm.models import Model, Vasicek

Path("ran").touch()


@dataclass(frozen=True, kw_only=True)
class Mine(Model):
    flavour: str = "plain"

    def declare(self):
        return Vasicek().declare()
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory, yields):
    folder = tmp_path_factory.mktemp("fits")
    for name, panel, priors in (("free", yields, {}), ("held", yields, {"kappa": 2.0}), ("short", yields.head(12), {})):
        with pytest.warns(bt.ConvergenceWarning):
            bt.models.get("vasicek").fit(panel, priors, starts=2, **SHORT).save(folder / f"{name}.nc")
    return folder


def test_help_imports_no_numerical_library():
    names = [command.__name__ for command in _COMMANDS]
    lines = [["--help"], *([name, "--help"] for name in names)]
    code = (
        f"import sys; from bayesterm.cli import main; assert not any(map(main, {lines})); "
        "assert not {'numpy', 'pandas', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert all(f"Usage: bayesterm {name}" in done.stdout for name in names)


def test_version(run):
    assert run("--version").out == f"bayesterm {bt.__version__}\n"


def test_models_lists_names_and_parameters(run):
    assert {
        row["model"]: row["description"] for row in json.loads(run("models --format json").out)
    } == bt.models.names()
    table = pd.read_csv(io.StringIO(run("models afns --format csv").out), index_col="parameter")
    assert list(table.index) == ["decay", "theta", "kappa", "sigma", "error_sd", "error_rho"]


def test_fit_equals_the_same_fit_in_python(run, yields):
    (100 * yields.to_frame()).to_csv("rates.csv")
    done = run(f"fit vasicek rates.csv --kind zero --start 1986 --out a/fit.nc --format csv {SHORT_FLAGS}")
    assert done.status == 3 and "NOT converged" in done.err and "Wrote a/fit.nc" in done.err
    with pytest.warns(bt.ConvergenceWarning):
        expected = bt.models.get("vasicek").fit(bt.read_panel("rates.csv", "zero").between("1986"), **SHORT).summary()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.out), index_col="parameter"), expected)
    pd.testing.assert_frame_equal(bt.load("a/fit.nc").summary(), expected)


@pytest.mark.filterwarnings("ignore")
def test_compare_gives_the_table_of_bt_compare(run, saved):
    done = run("compare --format json", saved / "held.nc", saved / "free.nc")
    expected = bt.compare({name: bt.load(saved / f"{name}.nc") for name in ("held", "free")})
    rows = json.loads(done.out)
    assert done.status == 0 and "not yet a result" in done.err and "predicts best" not in done.err
    assert [(row["fit"], row["converged"]) for row in rows] == [("free", False), ("held", False)]
    assert [row["elpd"] for row in rows] == pytest.approx(expected["elpd"].tolist(), rel=1e-12)


def test_compare_refuses_different_data(run, saved):
    done = run("compare", saved / "free.nc", saved / "short.nc")
    assert done.status == 2 and "different dates" in done.err


def test_own_model_runs_only_when_it_is_named(run, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own_model.py").write_text(OWN_MODEL)
    Path("own.toml").write_text('format = 1\n[model]\nname = "own_model.py:Mine"\nflavour = "salt"')
    data = "--dataset mcculloch-kwon --start 1990 --maturities 1Y"
    assert run(f"fit own.toml --model own_model.py {data} --out m.nc {SHORT_FLAGS}").status == 3
    Path("ran").unlink()
    del sys.modules["own_model"]
    assert run("report m.nc").status == 0 and not Path("ran").exists()
    page = Path("report.html").read_text()
    assert "--model FILE.py" in page and "<h3>Factors" in page and "<h3>Loadings" not in page
    assert run("report m.nc --model own_model.py").status == 0 and Path("ran").exists()
    assert "<h3>Loadings" in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "declares no model"),
        ("x = 1\ny = z", "line 2 gave NameError"),
        ("def (", "SyntaxError"),
        (OWN_MODEL + "class Other(Mine): pass", "declares Mine, Other. Name one"),
    ],
)
def test_faults_in_a_model_file(run, monkeypatch, text, message):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("json.py").write_text(text)  # the name of a module that is already there
    done = run("models json.py")
    assert done.status == 2 and message in done.err
    assert sys.modules["json"] is json


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit afn rates.csv --out f.nc", "Choose from: dns, afns"),
        ("fit afns --out f.nc", "There are no data"),
        ("fit afns rates.csv --kind zero", "--out"),
        ("fit afns rates.csv --out f.nc", "--kind"),
        ("fit afns nowhere.csv --out f.nc", "nowhere.csv"),
        ("fit nowhere.toml --out f.nc", "no file nowhere.toml"),
        ("fit afns rates.csv --dataset mcculloch-kwon --out f.nc", "given twice"),
        ("fit afns rates.csv --kind zero --out rates.csv", "one of the inputs"),
        ("fit afns rates.csv --kind zero --out .", "folder"),
        ("fit afns rates.csv --kind zero --out rates.csv/f.nc", "Cannot write"),
        ("fit afns rates.csv --kind zero --out f.nc --chains 0", "chains must be"),
        ("fit afns rates.csv --kind zero --out f.nc --errors ar2", "diagonal, full, ar1, student"),
        ("fit afns rates.csv --kind zero --out f.nc --start 2030", "There is no date"),
        ("fit afns rates.csv --kind zero --out f.nc --day wed", "needs resample"),
        ("compare rates.csv", "two or more"),
        ("report rates.csv", "--kind"),
        ("report", "There are no data"),
        ("report nowhere.nc", "no file nowhere.nc"),
        ("report rates.csv f.nc", "either fits or files of quotes"),
        ("report f.nc --start 1990", "--start is for files of quotes"),
        ("report rates.csv --kind zero --model afn", "Choose from: dns, afns"),
        ("report rates.csv --kind zero --out rates.csv", "one of the inputs"),
        ("report rates.csv --kind zero --save rates.csv", "Cannot write"),
        ("report rates.csv study.toml", "Give it alone"),
        ("compare rates.csv f.nc", "not a bayesterm fit"),
        ("report f.nc f.nc", "given twice"),
        ("demo --out rates.csv", "Cannot write"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_gets_status_2_and_writes_nothing(run, yields, line, message):
    (100 * yields.to_frame()).to_csv("rates.csv")
    before, done = Path("rates.csv").read_bytes(), run(line)
    assert (done.status, done.out) == (2, "") and message in done.err
    assert os.listdir() == ["rates.csv"] and Path("rates.csv").read_bytes() == before


def test_tables_in_each_layout(capsys):
    columns = {"date": pd.to_datetime(["2020-01-31", "2020-02-29"]), "rate": [-1 / 3, np.nan]}
    table, printed = pd.DataFrame(columns, pd.Index(["=1+1", "b"], name="name")), {}
    for layout in Layout:
        show(table, layout, {"rate": "{:.1%}"})
        printed[layout] = capsys.readouterr().out
    assert printed["text"] == "name  date          rate\n=1+1  2020-01-31  -33.3%\nb     2020-02-29\n"
    assert printed["csv"] == f"name,date,rate\n'=1+1,2020-01-31,{-1 / 3}\nb,2020-02-29,\n"
    assert json.loads(printed["json"]) == [
        {"name": "=1+1", "date": "2020-01-31", "rate": -1 / 3},
        {"name": "b", "date": "2020-02-29", "rate": None},
    ]


@pytest.mark.parametrize("line", ["forecast {} --plot fan.png", "simulate {} --out paths.csv --paths 9 --match-curve"])
def test_a_command_says_once_that_its_fit_has_not_converged(line, run, saved):
    done = run(line.format(saved / "free.nc"))
    assert done.status == 0 and done.err.lower().count("not converged") == 1


def test_suspects_reaches_the_fit_from_an_option_or_a_specification(run, yields):
    frame = 100 * yields.to_frame()
    frame.iloc[10] = 0
    frame.to_csv("rates.csv")
    Path("keep.toml").write_text('format = 1\n[model]\nname = "vasicek"\n[sampler]\nsuspects = "keep"')
    for model, kept in (("vasicek", False), ("vasicek --suspects keep", True), ("keep.toml", True)):
        done = run(f"fit {model} rates.csv --kind zero --out fit.nc {SHORT_FLAGS}")
        assert ("Set aside as missing" in done.err) != kept
        np.testing.assert_array_equal(bt.load("fit.nc").panel.values[10], 0.0 if kept else np.nan)
    assert "goes with --match-curve" in run("simulate fit.nc --out paths.csv --suspects keep").err
