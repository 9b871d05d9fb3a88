"""A count that no machine could serve is refused before any work."""

import pytest
import xarray as xr

import bayesterm as bt
from bayesterm.fit.arguments import price_settings
from bayesterm.inference.sampler import memory
from bayesterm.inference.statespace.treatment import SAMPLED
from bayesterm.studies.executor import Task, run_tasks
from tests.support import TRUTH

FIXED = bt.models.get("vasicek").at(**TRUTH["vasicek"], error_sd=5e-4)


@pytest.fixture(autouse=True)
def sixteen_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 16e9)


@pytest.fixture(scope="module")
def panel():
    return FIXED.simulate_panel(600, [1, 5], seed=1)


@pytest.mark.parametrize(
    "settings",
    [{"tune": 10**8}, {"draws": 10**8}, {"chains": 10**6, "draws": 4, "tune": 1}, {"starts": 10**6}],
    ids=lambda settings: next(iter(settings)),
)
def test_the_samplers_counts(settings, panel, tmp_path):
    name, value = next(iter(settings.items()))
    (file := tmp_path / "study.toml").write_text(
        "format = 1\n[model]\nname = 'vasicek'\n[data]\ndataset = 'mcculloch-kwon'\n[sampler]\n"
        + "".join(f"{key} = {count}\n" for key, count in settings.items())
    )
    for run in (
        lambda: FIXED.model.fit(panel, **settings),
        lambda: bt.backtest("vasicek", panel, **settings),
        lambda: bt.fit_grid("vasicek", panel, **settings),
        lambda: bt.check_calibration(FIXED.model, panel, **settings),
        lambda: bt.read_specification(file),
    ):
        with pytest.raises(bt.SettingError, match=f"{name}(=| cannot be ){value:,}"):
            run()


def test_the_tuning_steps_of_sampled_states_count(panel):
    space = FIXED.model._space(panel)
    memory.check(space, 4000, SAMPLED, 4 * 10**4)
    with pytest.raises(bt.SettingError, match="4,000,000 tuning steps needs about"):
        memory.check(space, 4000, SAMPLED, 4 * 10**6)


def test_paths(panel):
    with pytest.raises(bt.SettingError, match="at most 100,000,000"):
        FIXED.price(bt.Swaption(1, 5), [0.03], method="simulation", paths=10**9)
    with pytest.raises(bt.SettingError, match="at most 41,666"):
        price_settings("price", {"paths": 10**6}, panel.dates, (), draws=4000)
    with pytest.raises(bt.SettingError, match="paths must be"):
        FIXED.scenarios("1Y", "1M", 10**9, state=[0.03], maturities=[1])


def test_replications_and_workers(panel):
    with pytest.raises(bt.SettingError, match="replications=1,000,000,000 needs about"):
        bt.check_calibration(FIXED.model, panel, 10**9)
    with pytest.raises(bt.SettingError, match="100 processes needs about 60.0 GB"):
        run_tasks({str(number): Task(xr.Dataset) for number in range(100)}, executor=10**6)
