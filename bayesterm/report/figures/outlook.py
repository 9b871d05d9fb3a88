"""Fan charts, term premia, the expected short rate and the term structure of volatility."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesterm.data.periods import DateLike
from bayesterm.data.tenors import to_label
from bayesterm.evaluation.discrepancies import Layout
from bayesterm.forecast.observables import of_columns, of_curve
from bayesterm.forecast.origin import Origin
from bayesterm.forecast.predictive import forecast
from bayesterm.forecast.premia import expected_short_rates, premium_doubts, term_premia, volatilities
from bayesterm.report.figures.canvas import BLUE, INK, ORANGE, AxesLike, band, date_axis, grid, literal
from bayesterm.report.markup import Section, callout, figure
from bayesterm.report.subject import Subject

_PATHS, _DRAWS, _POINTS = 1000, 200, 24


def fan_times(horizon: float) -> np.ndarray:
    """Closer together at the start, where the fan opens fastest."""
    return horizon * np.linspace(0, 1, _POINTS + 1)[1:] ** 1.5


def anchors(subject: Subject) -> list[int]:
    """The places of a short, a middle and a long column."""
    return Layout(subject.panel, ()).anchors.tolist()


def fan(
    subject: Subject, times: np.ndarray, draws: np.ndarray, labels: Sequence[str], own: bool, axes: AxesLike
) -> np.ndarray:
    """Draws (draws, times, labels) as their median and central 50%, 70% and 90%, after the panel's `own` quotes."""
    panel, made = subject.panel, grid(len(labels), min(len(labels), 3), 2.8, axes, sharey=True)
    ahead = panel.dates[-1] + pd.to_timedelta(365.25 * times, "D").as_unit("s")
    past = panel.to_frame().loc[panel.dates[-1] - (ahead[-1] - panel.dates[-1]) * 2 :]
    for ax, label, paths in zip(made, labels, 100 * np.moveaxis(draws, -1, 0), strict=True):
        for tail in (0.05, 0.15, 0.25):
            ax.fill_between(ahead, *np.quantile(paths, [tail, 1 - tail], axis=0), color=BLUE, alpha=0.18, linewidth=0)
        ax.plot(ahead, np.median(paths, axis=0), color=BLUE, linewidth=1.1)
        if own:
            ax.plot(100 * past[label].dropna(), color=INK, linewidth=1)
        ax.set_title(literal(label))
        date_axis(ax)
        ax.xaxis.get_major_locator().maxticks = dict.fromkeys(range(7), 6)
    made[0].set_ylabel("percent")
    return made


def fan_of(subject: Subject, draws: xr.DataArray, axes: AxesLike) -> np.ndarray:
    """For what `Fit.forecast` gives. Of the panel's own quotes, three are drawn."""
    own = draws.name == "quotes"
    shown = draws.isel(maturity=anchors(subject)) if own else draws
    values = shown.values.reshape(-1, *shown.shape[2:])
    return fan(subject, draws["time"].values, values, shown["maturity"].values.tolist(), own, axes)


def term_premium(subject: Subject, maturities: np.ndarray, axes: AxesLike = None) -> np.ndarray:
    posterior, made = subject.posterior, grid(len(maturities), 1, 2.8, axes)
    premia = term_premia(posterior, maturities, posterior.spaced(_DRAWS))
    for ax, years, values in zip(made, maturities, np.moveaxis(premia, -1, 0), strict=True):
        band(ax, subject.panel.dates, 100 * values)
        ax.axhline(0, color=INK, linewidth=0.5)
        ax.set(title=f"{to_label(years)} term premium", ylabel="percent")
        date_axis(ax)
    return made


def expected_short_rate(subject: Subject, horizon: float, date: DateLike | None = None, axes: AxesLike = None) -> Axes:
    posterior, (ax,), times = subject.posterior, grid(axes=axes), fan_times(horizon)
    draws, index = posterior.spaced(_DRAWS), posterior.date_index(date)
    given = posterior.model_draws.take(draws).values, posterior.states([index], draws)
    band(ax, times, 100 * expected_short_rates(posterior.model_draws, times)(*given)[:, 0], label="expected short rate")
    band(ax, times, 100 * of_curve(posterior.model_draws, times, "forward")(*given)[:, 0], ORANGE, "forward rate")
    ax.set(title=f"As seen on {subject.panel.dates[index].date()}", xlabel="years ahead", ylabel="percent")
    ax.legend()
    return ax


def volatility(subject: Subject, axes: AxesLike = None) -> Axes:
    posterior, panel, (ax,) = subject.posterior, subject.panel, grid(axes=axes)
    places = Layout(panel, ()).curve
    observable = of_columns(posterior.model_draws, [panel.columns[j] for j in places])
    band(ax, observable.years, 1e4 * volatilities(posterior, observable, posterior.spaced(_DRAWS)), label="model")
    usual = np.isclose(panel.steps, panel.period, rtol=0.5)
    changes = pd.DataFrame(np.diff(panel.values[:, places], axis=0) / np.sqrt(panel.steps)[:, None])[usual]
    ax.plot(observable.years, 1e4 * changes.std(), "o", color=INK, markersize=3.5, label="data")
    ax.set(title="Volatility of changes", xlabel="maturity in years", ylabel="annualised, bp")
    ax.legend()
    return ax


def forecast_section(subject: Subject) -> Section:
    posterior, places, times = subject.posterior, anchors(subject), fan_times(2.0)
    origin = Origin.of(posterior).take(posterior.spaced(_PATHS))
    draws = forecast(origin, times, origin.quotes, np.random.default_rng(0), errors=True)[..., places]
    drawn = fan(subject, times, draws, [subject.panel.labels[j] for j in places], True, None)
    caption = "Two years ahead: the median and the central 50%, 70% and 90%, with the parameters' uncertainty."
    return Section("Forecast", [figure(drawn, caption)])


def term_premium_section(subject: Subject) -> Section:
    years, pair = min(subject.panel.maturities.max(), 10.0), grid(2, 2)
    expected_short_rate(subject, years, axes=pair[0])
    volatility(subject, pair[1])
    premium = "The zero yield less the mean short rate that is expected over its life."
    captions = "Left: expected and forward rates, which differ by a premium. Right: the unconditional volatility."
    posterior, maturities = subject.posterior, np.array([years])
    doubts = premium_doubts(posterior, maturities, term_premia(posterior, maturities, posterior.spaced(_DRAWS)))
    pieces = [figure(term_premium(subject, maturities), premium), figure(pair, captions)]
    return Section("Term premium and volatility", [callout(" ".join(doubts))] * bool(doubts) + pieces)
