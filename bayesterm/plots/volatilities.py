"""Volatility over time."""

import numpy as np

from bayesterm.data.panel import Panel
from bayesterm.fit import Fit
from bayesterm.fit.reporting import subject_of
from bayesterm.report.figures import volatility as _volatility
from bayesterm.report.figures.canvas import AxesLike


def volatility_history(fit: Fit, *, axes: AxesLike = None) -> np.ndarray:
    """The volatility of a few rates on each date, in an affine model, beside that of their changes around it.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: one for each of up to three maturities.

    Examples
    --------
    >>> len(bt.plots.volatility_history(fit))
    3
    """
    return _volatility.volatility_history(subject_of(fit), axes)


def option_quotes(fit: Fit, market: Panel | None = None, *, axes: AxesLike = None) -> np.ndarray:
    """The market's caps and swaptions over time, against the bands of the model's value without and with its error.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    market : Panel, optional
        As for `Fit.option_errors`. By default the fitted panel.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: one an option.

    Examples
    --------
    >>> quotes = pd.DataFrame({"5Y": 0.011}, panel.dates)
    >>> market = bt.Panel.from_frame(quotes, kind="cap", quote="normal_vol", unit="decimal")
    >>> len(bt.plots.option_quotes(fit, market))
    1
    """
    return _volatility.option_quotes(subject_of(fit), market, axes)
