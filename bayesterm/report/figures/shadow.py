"""The shadow rate, under its bound."""

import numpy as np
import pytensor.tensor as pt
from matplotlib.axes import Axes

from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.forecast.shadow import LIFTOFF, liftoff, liftoff_text, shadow_rates
from bayesterm.report.figures.canvas import GREY, AxesLike, band, date_axis, grid
from bayesterm.report.markup import Section, figure
from bayesterm.report.subject import Subject

_DRAWS = 500


def shadow_rate(subject: Subject, axes: AxesLike = None) -> Axes:
    posterior, dates = subject.posterior, subject.panel.dates
    draws = posterior.spaced(_DRAWS)
    model_draws = posterior.model_draws_on().take(draws)
    rates = shadow_rates(model_draws, posterior.states(draws=draws))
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
    posterior = subject.posterior
    if not bound_of(posterior.space.dynamics):
        return None
    draws, rng = posterior.spaced(_DRAWS), np.random.default_rng(0)
    years = liftoff(posterior.model_draws.take(draws), posterior.states([-1], draws)[:, 0], LIFTOFF, rng)
    caption = (
        "The short rate that would hold without the bound: its median and 90% band. Below the bound it depends on the "
        f"model and on the bound far more than that band shows. {liftoff_text(years, LIFTOFF, 'the last date')}"
    )
    return Section("Shadow rate", [figure(shadow_rate(subject), caption)])
