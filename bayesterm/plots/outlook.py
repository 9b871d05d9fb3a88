"""Plots of what follows from a fit: prices, forecasts, premia and default."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesterm.data.periods import DateLike
from bayesterm.fit import Fit
from bayesterm.fit.arguments import Instruments, Tenor, Tenors
from bayesterm.fit.reporting import subject_of
from bayesterm.forecast.predictive import horizon_list
from bayesterm.pricing.curves import maturity_list
from bayesterm.report.figures import credit as _credit
from bayesterm.report.figures import outlook as _outlook
from bayesterm.report.figures import prices as _prices
from bayesterm.report.figures import shadow as _shadow
from bayesterm.report.figures.canvas import AxesLike


def prices(fit: Fit, instruments: Instruments | None = None, *, axes: AxesLike = None) -> np.ndarray:
    """A histogram of each price on the last date, in basis points.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    instruments : instrument or a list of them, optional
        By default ten at-the-money caps and swaptions.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: one an instrument.

    Examples
    --------
    >>> len(bt.plots.prices(fit, bt.Cap(5)))
    1
    """
    return _prices.prices(subject_of(fit), instruments, axes)


def fan(
    fit: Fit, horizon: Tenor = "2Y", maturities: Tenors | None = None, *, axes: AxesLike = None, **options: Any
) -> np.ndarray:
    """Fan charts of a forecast: its median and central 50%, 70% and 90%.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    horizon : float or str
        Years ahead, or a label such as "6M".
    maturities : float, str or a list of them, optional
        Years, or labels such as "10Y". By default a short, a middle and a long quote of the panel.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.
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
    subject, times = subject_of(fit), _outlook.fan_times(horizon_list(horizon).max())
    return _outlook.fan_of(subject, fit.forecast(times, maturities, **options), axes)


def term_premium(fit: Fit, maturities: Tenors = "10Y", *, axes: AxesLike = None) -> np.ndarray:
    """The term premium over time, with its band.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    maturities : float, str or a list of them
        Years, or labels such as "10Y".
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: one a maturity.

    Examples
    --------
    >>> len(bt.plots.term_premium(fit))
    1
    """
    return _outlook.term_premium(subject_of(fit), maturity_list(maturities), axes)


def shadow_rate(fit: Fit, *, axes: AxesLike = None) -> Axes:
    """The shadow rate over time, with its band and the lower bound.

    Parameters
    ----------
    fit : Fit
        Of a model with a lower bound, such as `shadow-afns`.
    axes : matplotlib axes, optional
        Your own to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one that was drawn on.
    """
    return _shadow.shadow_rate(subject_of(fit), axes)


def expected_short_rate(
    fit: Fit, horizon: Tenor = "10Y", date: DateLike | None = None, *, axes: AxesLike = None
) -> Axes:
    """The path of the expected short rate beside the forward curve.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    horizon : float or str
        Years ahead, or a label such as "10Y".
    date : str or date, optional
        From which they are seen. By default the last.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one panel.

    Examples
    --------
    >>> ax = bt.plots.expected_short_rate(fit, "5Y")
    """
    return _outlook.expected_short_rate(subject_of(fit), horizon_list(horizon).max(), date, axes)


def volatility(fit: Fit, *, axes: AxesLike = None) -> Axes:
    """The unconditional term structure of volatility, beside the data's.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The one panel.

    Examples
    --------
    >>> ax = bt.plots.volatility(fit)
    """
    return _outlook.volatility(subject_of(fit), axes)


def credit(fit: Fit, *, axes: AxesLike = None) -> np.ndarray:
    """What a credit model says of default.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: the intensity over time, and the last date's CDS spreads and risk-neutral probabilities of
        default.

    Examples
    --------
    >>> len(bt.plots.credit(credit_fit))
    3
    """
    return _credit.credit(subject_of(fit), axes)
