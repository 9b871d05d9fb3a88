"""Every plot of the report, as a function of a fit that returns matplotlib axes.

A plot that can have several panels returns a flat array of axes. `axes` takes your own to draw on; without it, the
figure is pyplot's. Rates are drawn in percent, errors in basis points, and bands hold the central 90%.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesterm.evaluation.calibration import GRID, Calibration
from bayesterm.fit import Fit
from bayesterm.fit.arguments import Tenor, Tenors
from bayesterm.fit.reporting import ranking_of
from bayesterm.forecast.predictive import horizon_list
from bayesterm.report.figures.canvas import BLUE, GREY, ORANGE, AxesLike, grid, literal
from bayesterm.report.figures.checks import checks_of, score_bars
from bayesterm.report.figures.credit import credit
from bayesterm.report.figures.factors import factors, loadings
from bayesterm.report.figures.outlook import (
    anchors,
    expected_short_rate,
    fan_chart,
    fan_times,
    term_premium,
    volatility,
)
from bayesterm.report.figures.parameters import priors, traces
from bayesterm.report.figures.prices import prices
from bayesterm.report.figures.quotes import curves, data, errors, history, residuals
from bayesterm.report.figures.ranking import score_differences
from bayesterm.report.figures.shadow import shadow_rate
from bayesterm.report.figures.volatility import option_quotes, volatility_history
from bayesterm.report.subject import subject_of

__all__ = [
    "comparison",
    "credit",
    "curves",
    "data",
    "errors",
    "expected_short_rate",
    "factors",
    "fan",
    "history",
    "loadings",
    "option_quotes",
    "prices",
    "priors",
    "ranks",
    "residuals",
    "scores",
    "shadow_rate",
    "term_premium",
    "traces",
    "volatility",
    "volatility_history",
]


def fan(
    fit: Fit, horizon: Tenor = "2Y", maturities: Tenors | None = None, *, axes: AxesLike = None, **options: Any
) -> np.ndarray:
    """Fan charts of a forecast: its median and central 50%, 70% and 90%.

    Parameters
    ----------
    fit, axes
        The `Fit` to draw, and any matplotlib axes of your own: at least one for each panel. By default, a new figure.
    horizon : float or str
        Years ahead, or a label such as "6M".
    maturities : float, str or a list of them, optional
        Years, or labels such as "10Y". By default a short, a middle and a long quote of the panel.
    **options
        For `Fit.forecast`, such as `kind` or `given`.

    Returns
    -------
    numpy.ndarray
        The axes: one a maturity.

    Examples
    --------
    >>> len(bt.plots.fan(fit, "1Y", ["2Y", "10Y"]))
    2
    """
    subject, times = subject_of(fit), fan_times(horizon_list(horizon).max())
    draws = fit.forecast(times, maturities, **options)
    if of_quotes := draws.name == "quotes":
        draws = draws.sel(maturity=[subject.panel.labels[j] for j in anchors(subject)])
    values = draws.values.reshape(-1, *draws.shape[2:])
    return fan_chart(subject, times, values, draws["maturity"].values.tolist(), of_quotes, axes)


def comparison(fits: Mapping[str, Fit], *, axes: AxesLike = None) -> np.ndarray:
    """Each fit's LOO score less the best one's.

    Parameters
    ----------
    fits : dict of Fit
        Two or more fits to the same data, by name.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: the difference in all, and as it builds up over the dates.

    Examples
    --------
    >>> len(bt.plots.comparison({"one": fit, "the same": fit}))
    2
    """
    return score_differences(ranking_of(fits), axes)


def scores(fit: Fit, *, axes: AxesLike = None) -> Axes:
    """The t-ratios of the auxiliary model's scores, by group, from `Fit.check`.

    Parameters
    ----------
    fit, axes
        The `Fit` to draw, and any matplotlib axes of your own: at least one for each panel. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one panel.

    Examples
    --------
    For a fit to at least 100 dates:

    >>> ax = bt.plots.scores(long_fit)  # doctest: +SKIP
    """
    return score_bars(checks_of(subject_of(fit)), axes)


def ranks(study: Calibration, *, axes: AxesLike = None) -> Axes:
    """The ranks of a calibration study: each quantity's distribution function less the uniform one, in its band.

    Parameters
    ----------
    study : Calibration
        From `check_calibration`.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one panel.

    Examples
    --------
    >>> ax = bt.plots.ranks(bt.check_calibration("vasicek", panel))  # doctest: +SKIP
    """
    (ax,), levels = grid(1, height=3.4, axes=axes), np.r_[0, GRID, 1]

    def excess(counts: np.ndarray) -> np.ndarray:
        return np.pad(counts / len(study.ranks) - GRID, 1)

    ax.fill_between(levels, *map(excess, study._band()), color=GREY, alpha=0.25, linewidth=0, label="95% band")
    for (name, within), counts in zip(study.summary()["within_band"].items(), study._counts, strict=True):
        style = {"color": BLUE, "alpha": 0.5} if within else {"color": ORANGE, "label": literal(name)}
        ax.plot(levels, excess(counts), linewidth=1, **style)
    ax.set(xlabel="rank, as a fraction", ylabel="share of ranks below, less that fraction", xlim=(0, 1))
    ax.legend(fontsize=8)
    return ax
