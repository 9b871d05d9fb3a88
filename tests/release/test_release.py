"""The fits and specifications that users stored with a release (commits 0d2a7e9 and b0a8ef2) open whole.

The files beside this one were written by those commits: see record.py. Do not write them again to make a test pass.
"""

import json

import numpy as np
import pytest

import bayesterm as bt
from tests.release import cases


def released(name):
    return json.loads((cases.HERE / f"{name}.json").read_text(encoding="utf-8"))


def assert_figures(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(np.asarray(found[name], dtype=float), values, rtol=1e-5, atol=1e-9, err_msg=name)


def test_model_names_stay():
    assert released("models").keys() <= bt.models.names().keys()


@pytest.mark.parametrize("name", released("specifications"))
def test_a_specification_means_what_it_meant(name, request):
    path = cases.HERE / "specifications" / name
    if "\ndataset = " not in path.read_text(encoding="utf-8"):
        request.getfixturevalue("data_dir")
    assert cases.specification_figures(path) == released("specifications")[name]


@pytest.mark.parametrize("name", cases.KNOWN)
def test_figures_at_known_parameters(name):
    assert_figures(cases.known_figures(name), released("known")[name])


@pytest.mark.parametrize("case", cases.SAVED)
def test_a_saved_fit_gives_its_figures(case, tmp_path):
    fit, expected = bt.load(cases.HERE / f"fits/{case}.nc"), released("saved")[case]
    name, options = cases.SAVED[case][:2]
    assert (fit.name, fit.model.errors) == (name, options["errors"])
    curve = {"matched": False} if fit.model.errors in ("persistent", "ar1") else {}  # the releases had the factors' own
    found = cases.saved_figures(fit, **curve)
    if case == "shadow":  # a corrected result: the releases simulated options on paths that missed the curve
        np.testing.assert_allclose(found.pop("prices"), expected["exact"].pop("prices"), rtol=2e-3)
    assert_figures(found, expected["exact"])

    draws = fit.idata["posterior"].sizes["chain"] * fit.idata["posterior"].sizes["draw"]
    for figure, (mean, sd) in cases.random_figures(fit, cases.later_dates(fit, expected["later"]), **curve).items():
        # An update resamples the draws, so its mean is far less sure than a forecast's.
        (old_mean, old_sd), effective = np.array(expected["random"][figure]), draws if figure == "forecast" else 8
        assert (abs(mean - old_mean) <= 4 * old_sd * np.sqrt(2 / effective)).all(), figure
        assert figure != "forecast" or np.allclose(sd, old_sd, rtol=0.5, atol=0)

    fit.save(tmp_path / "again.nc")
    again = bt.load(tmp_path / "again.nc")
    assert again.idata["posterior"].equals(fit.idata["posterior"])
    assert np.array_equal(again.panel.steps, fit.panel.steps)
