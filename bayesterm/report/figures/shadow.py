"""The shadow rate, under its bound."""

import numpy as np
import pytensor.tensor as pt
from matplotlib.axes import Axes

from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.forecast.shadow import LIFTOFF, liftoff, liftoff_text, shadow_rates
from bayesterm.report.figures.canvas import GREY, AxesLike, band, date_axis, grid
from bayesterm.report.markup import Section, figure
from bayesterm.report.subject import FitLike, Subject, subject_of

_DRAWS = 500


def shadow_rate(fit: FitLike, *, axes: AxesLike = None) -> Axes:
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
    subject = subject_of(fit)
    (model_draws, states), dates = subject.sample(_DRAWS), subject.panel.dates
    rates = shadow_rates(model_draws, states)
    bound, (ax,) = bound_of(model_draws.dynamics), grid(axes=axes)
    assert bound
    levels = np.median(model_draws.evaluate([pt.zeros(len(dates)) + bound.level])[0], axis=0)
    band(ax, dates, 100 * rates, label="shadow rate")
    ax.step(dates, 100 * levels, where="post", color=GREY, linewidth=0.8, linestyle="--", label="lower bound")
    ax.set(ylabel="percent")
    ax.legend()
    date_axis(ax)
    return ax


def shadow_rate_section(subject: Subject) -> Section | None:
    if not bound_of(subject.posterior.space.dynamics):
        return None
    model_draws, states = subject.sample(_DRAWS, [-1], matched=None)
    years = liftoff(model_draws, states[:, 0], LIFTOFF, np.random.default_rng(0))
    caption = (
        "The short rate that would hold without the bound: its median and 90% band. Below the bound it depends on the "
        f"model and on the bound far more than that band shows. {liftoff_text(years, LIFTOFF, 'the last date')}"
    )
    return Section("Shadow rate", [figure(shadow_rate(subject), caption)])
