"""Saved fits."""

import pickle
import shutil
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesterm as bt

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k")


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "afns.nc"
    fit.save(path)
    return path


def test_a_loaded_fit_is_the_saved_one(fit, saved):
    for loaded in (bt.load(saved), pickle.loads(pickle.dumps(fit))):
        assert (loaded.panel, loaded.model, loaded.diagnostics) == (fit.panel, fit.model, fit.diagnostics)
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        assert loaded.curve([1, 7], "par", "2002").equals(fit.curve([1, 7], "par", "2002"))
        assert loaded.loo().elpd == fit.loo().elpd
        assert list(map(str, loaded._priors.values())) == list(map(str, fit._priors.values()))


def test_arviz_opens_the_file(fit, saved):
    assert az.loo(az.from_netcdf(saved)).elpd == pytest.approx(fit.loo().elpd, abs=0.1)


def test_a_fit_replaces_only_a_fit(fit, saved, tmp_path):
    (tmp_path / "rates.csv").write_text("date,1Y\n2020-01-31,1.5\n")
    (tmp_path / "report.html").write_text("<!DOCTYPE html><html></html>")
    xr.Dataset({"x": ("i", np.ones(3))}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    fit.scenarios("1Y", "1Y", 2, out=tmp_path / "paths.nc")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for file in before:
        with pytest.raises(bt.SettingError, match="would be lost"):
            fit.save(file)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    for content in (b"", saved.read_bytes()[:3000], Path(__file__).with_name("format-1.nc").read_bytes()):
        (target := tmp_path / "fit.nc").write_bytes(content)
        fit.save(target)
        assert bt.load(target).name == "afns"


def test_a_report_does_not_replace_a_table(tmp_path):
    from bayesterm.report.page import report_page

    (table := tmp_path / "rates.csv").write_text("date,1Y\n")
    with pytest.raises(bt.SettingError, match="would be lost"), report_page(table, "A title"):
        pass
    assert table.read_text() == "date,1Y\n"


def test_files_that_are_no_fit(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:300_000])
    (tmp_path / "text.nc").write_text("date,1Y\n")
    (tmp_path / "empty.nc").touch()
    xr.Dataset({"x": ("i", np.ones(3))}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    shutil.copy(saved, tmp_path / "newer.nc")
    with h5netcdf.File(tmp_path / "newer.nc", "a") as file:
        file.attrs["bayesterm_format"] = 3
    causes = {"cut": "cut short", "text": "no NetCDF", "empty": "no NetCDF", "foreign": "not a bayesterm fit"}
    for name, words in (causes | {"newer": "Upgrade bayesterm", "absent": "no file"}).items():
        with pytest.raises(bt.DataError, match=words):
            bt.load(tmp_path / f"{name}.nc")


def test_a_fit_of_format_1_opens_whole(tmp_path):
    """The file is never written again: it stands for what users have saved."""
    old = bt.load(Path(__file__).with_name("format-1.nc"))
    assert (old.name, old.model.errors, old.panel.labels) == ("cir2", "ar1", ["3M", "2Y", "10Y"])
    assert [column.convention for column in old.panel.columns[:2]] == ["deposit, ACT/360", "swap, semiannual payments"]
    assert (str(old._priors["shift"]), old._priors["sigma"].name) == ("fixed at -0.08", "LogNormal")
    assert not old.diagnostics.converged and set(old.diagnostics.feller) == {"slow", "fast"}
    assert old.summary().loc["sigma[fast]", "mean"] == pytest.approx(0.05528638, rel=1e-6)
    assert float(old.curve(10, "swap", matched=False).mean()) == pytest.approx(0.049827868, rel=1e-6)
    assert float(old.price(bt.Swaption(1, 5), matched=False).mean()) == pytest.approx(0.013767813, rel=1e-4)
    assert old.loo().elpd == pytest.approx(177.18184, abs=0.5)
    assert old.forecast("1Y").shape == (2, 50, 1, 3)
    old.save(tmp_path / "again.nc")
    assert bt.load(tmp_path / "again.nc").idata.identical(old.idata)
