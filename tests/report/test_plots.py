import inspect
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy import stats

import bayesterm as bt
from bayesterm.data.columns import Column
from bayesterm.report import figures
from bayesterm.report.figures import parameters, quotes
from bayesterm.report.figures.canvas import report_style

OWN = ("curves", "data", "errors", "factors", "history", "loadings", "priors", "residuals", "traces")


def test_every_public_plot_is_listed():
    modules = [import_module(f"{figures.__name__}.{found.name}") for found in iter_modules(figures.__path__)]
    functions = [member for module in (bt.plots, *modules) for member in inspect.getmembers(module, inspect.isfunction)]
    public = {
        name for name, f in functions if f.__module__.startswith("bayesterm") and "Returns\n" in (f.__doc__ or "")
    }
    assert public == {*bt.plots.__all__}


@pytest.mark.parametrize("name", OWN)
def test_a_plot_returns_its_axes_and_takes_yours(vasicek, name):
    plot = getattr(bt.plots, name)
    made = np.ravel(plot(vasicek))
    assert all(isinstance(ax, Axes) and ax.has_data() for ax in made) and len(pyplot.get_fignums()) == 1
    mine = pyplot.subplots(len(made))[1]
    assert list(np.ravel(plot(vasicek, axes=mine))) == list(np.ravel(mine)) and len(pyplot.get_fignums()) == 2


def test_loadings_are_nelson_and_siegels(dns):
    level, slope, curvature = bt.plots.loadings(dns)[0].lines[:3]
    x = 0.73 * level.get_xdata()
    shape = (1 - np.exp(-x)) / x
    for line, expected in ((level, 1.0), (slope, shape), (curvature, shape - np.exp(-x))):
        np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-7)


def test_factor_paths_are_the_medians_in_percent(dns):
    expected = 100 * dns.idata["posterior"]["state"].median(("chain", "draw")).values.T
    np.testing.assert_allclose([ax.lines[0].get_ydata() for ax in bt.plots.factors(dns)], expected)


def test_curves_and_errors_agree_with_fit_curve(dns, gappy):
    fitted = dns.curve(gappy.maturities, date="all", matched=False)
    (ax,) = bt.plots.curves(dns, "1986-12")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 100 * fitted.sel(date="1986-12-31").median(("chain", "draw")))
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 100 * gappy.to_frame().loc["1986-12-31"])
    misses = 1e4 * (gappy.values - fitted.mean(("chain", "draw")).values)
    bars = [bar.get_height() for bar in bt.plots.errors(dns).patches]
    np.testing.assert_allclose(bars, np.sqrt(np.nanmean(misses**2, axis=0)), rtol=1e-6)
    np.testing.assert_allclose(bt.plots.residuals(dns).collections[0].get_array().filled(np.nan), misses.T, atol=1e-6)


def test_the_prior_share_agrees_with_the_priors_distribution(dns):
    found, summary = parameters.learning(dns._subject), dns.summary()
    exact = np.diff(stats.norm(0.05, 0.05).cdf(summary.loc["theta[level]", ["lower", "upper"]].to_numpy(float)))[0]
    assert found.loc["theta[level]", "share"] == pytest.approx(exact, abs=0.05)
    assert "decay" not in found.index


@pytest.mark.filterwarnings("ignore")
def test_the_running_difference_ends_at_the_total(dns, vasicek):
    fits = {"vasicek": vasicek, "dns": dns}
    ends = [line.get_ydata()[-1] for line in bt.plots.comparison(fits)[1].lines]
    assert ends == pytest.approx([0, vasicek.loo().elpd - dns.loo().elpd])


def test_each_kind_of_quote_gets_its_own_axes(dns, gappy):
    options = [Column("swaption", tenor, expiry=1, quote="normal_vol") for tenor in (2, 5)]
    columns = (Column("deposit", 0.25), Column("swap", 5), *options, Column("cds", 5))
    subject = replace(dns._subject, panel=replace(gappy, columns=columns))
    vars(subject)["fitted"] = dns._subject.fitted
    axes = quotes.curves(subject, ["1985"])
    assert [ax.get_ylabel() for ax in axes] == ["Rate, %", "Swaption normal volatility, %", "CDS spread, %"]
    assert [label.get_text() for label in axes[1].get_xticklabels()] == ["1Yx2Y", "1Yx5Y"]
    assert [text.get_text() for text in axes[0].get_legend().texts] == ["deposit", "swap"]
    with report_style():
        assert quotes.fitted_section(subject).body.count("<img") == 2


def test_choices_are_checked(dns):
    assert [ax.get_title() for ax in bt.plots.priors(dns, "theta[slope]")] == ["theta[slope], %"]
    assert len(bt.plots.traces(dns, ["kappa"])) == 3 and len(bt.plots.history(dns, ["10Y"])) == 1
    with pytest.raises(bt.SettingError, match="no free parameter 'decay'"):
        bt.plots.priors(dns, "decay")
    with pytest.raises(bt.SettingError, match="needs 3 axes"):
        bt.plots.factors(dns, axes=pyplot.subplots()[1])
    with pytest.raises(bt.SettingError, match="takes a Fit"):
        bt.plots.errors(dns.panel)
