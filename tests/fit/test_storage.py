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


def test_a_failed_save_leaves_the_old_file(fit, saved, tmp_path, monkeypatch):
    def fail(self, path, **_):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    shutil.copy(saved, target := tmp_path / "fit.nc")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(bt.BayestermError, match="No space left"):
        fit.save(target)
    assert target.read_bytes() == saved.read_bytes() and len(list(tmp_path.iterdir())) == 1


def test_files_that_are_no_fit(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:300_000])
    (tmp_path / "text.nc").write_text("date,1Y\n")
    (tmp_path / "empty.nc").touch()
    xr.Dataset({"x": ("i", np.ones(3))}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    shutil.copy(saved, tmp_path / "newer.nc")
    with h5netcdf.File(tmp_path / "newer.nc", "a") as file:
        file.attrs["bayesterm_format"] = 2
    causes = {"cut": "cut short", "text": "no NetCDF", "empty": "no NetCDF", "foreign": "not a bayesterm fit"}
    for name, words in (causes | {"newer": "Upgrade bayesterm", "absent": "no file"}).items():
        with pytest.raises(bt.DataError, match=words):
            bt.load(tmp_path / f"{name}.nc")
