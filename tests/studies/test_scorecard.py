import json

import pytest
import xarray as xr

from benchmarks import credibility
from benchmarks.scorecard import volatility
from benchmarks.scorecard.page import PAGE, kept, with_tables


def test_a_run_replaces_its_own_tables_and_nothing_else():
    page = PAGE.read_text(encoding="utf-8")
    new = with_tables(page, {"forecasts": "| a \\1 |"})
    before, after = new.split("\n| a \\1 |\n\n")
    assert page.startswith(before) and page.endswith(after) and "forecasts by maturity" in after
    assert with_tables(new, {"forecasts": "| a \\1 |"}) == new
    with pytest.raises(SystemExit, match="no place"):
        with_tables(page, {"forecast": ""})


def test_without_fits_only_what_is_kept_comes_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = []

    def measure(value):
        calls.append(value)
        return xr.Dataset({"value": value})

    assert kept("part", "key", False, measure, 1) is None
    assert [kept("part", "key", run, measure, 1)["value"] for run in (True, True, False)] == [1, 1, 1]
    assert kept("part", "key", False, measure, 2) is None and calls == [1]


def test_a_curves_row_has_the_spread_of_its_prices_and_the_rest_are_not_run(tmp_path, monkeypatch):
    monkeypatch.setattr(credibility, "FOLDER", tmp_path)
    about = {"converged": True, "runs": 2, "cpu_s": 9, "credible": True, "1Y": None, "2Y": 1.0, "5Y": 0.9, "10Y": 1.1}
    for columns, cap in (("all", 80), ("odd", 88), ("even", 84)):
        row = about | {"cap": cap, "short": 90, "long": 95, "said": ""}
        credibility.file_of(("fed", columns, "auto", "afns-correlated")).write_text(json.dumps(row), encoding="utf-8")
    _, _, fed, *others = volatility.tables(run=False)["volatility"].split("\n")
    assert fed.endswith("| run 2 | yes |  | 1.00 | 0.90 | 1.10 | 80, 90, 95 | 10% | 9 |")
    assert len(others) == 12 and all("| not run |" in line for line in others)
