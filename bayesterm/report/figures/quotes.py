"""The quotes, the model's values for them, and the errors between the two."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from bayesterm.data.columns import RATE_KINDS, RELEASE_KINDS, traded
from bayesterm.data.panel import Panel
from bayesterm.data.periods import DateLike
from bayesterm.errors import SettingError
from bayesterm.numerics.indices import spread
from bayesterm.pricing.curves import Tenor
from bayesterm.report.figures.canvas import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    AxesLike,
    band,
    date_axis,
    grid,
    literal,
    time_series_grid,
)
from bayesterm.report.markup import Section, bullets, figure, folded, table
from bayesterm.report.subject import FitLike, Subject, subject_of

_QUOTES = {"price": "price", "normal_vol": "normal volatility", "black_vol": "Black volatility"}
_MOST_DATES = 2000


def data_section(panel: Panel, title: str) -> Section:
    first, *rest = panel._lines()
    kinds = len(rest) - len(panel.notes)
    pieces = [f"{first}.", bullets(rest[:kinds]), figure(data(panel), "The quotes that were fitted.")]
    return Section(title, pieces + [folded("How the data were read", bullets(panel.notes))] * bool(panel.notes))


def fitted_section(subject: Subject) -> Section:
    pieces = [figure(history(subject), "Quotes over time (orange), and the model's median with its 90% band (blue).")]
    if len(subject.panel.columns) > 1:
        caption = "Quotes (dots), and the model's median with its 90% band, which leaves out measurement error."
        pieces.insert(0, figure(curves(subject), caption))
    return Section("Fitted against observed", pieces)


def errors_section(subject: Subject) -> Section:
    misses, frame = 1e4 * subject.misses[:, traded(subject.panel.columns)], error_table(subject)
    worst = frame["RMSE"][subject.panel._quotes.labels].idxmax()
    text = (
        f"An error is the quote less the model's mean value for it. Over all quotes the root mean square (RMSE) is "
        f"{np.sqrt(np.nanmean(misses**2)):.1f} bp. It is largest for {worst}, at {frame['RMSE'][worst]:.1f} bp."
    )
    formats = dict.fromkeys(("mean", "RMSE", "largest"), "{:z.1f}") | {"autocorrelation": "{:z.2f}"}
    streaks = "Errors by date. Long streaks of one colour are shapes of the curve that the model keeps missing."
    pieces = [text, figure(errors(subject), "Errors by maturity."), figure(residuals(subject), streaks)]
    return Section("Errors", [*pieces, folded("The errors as a table, in bp", table(frame, formats))])


def error_table(subject: Subject) -> pd.DataFrame:
    """By column, in bp. The autocorrelation is between neighbouring dates that both have a quote."""
    misses = pd.DataFrame(1e4 * subject.misses, subject.panel.dates, subject.panel.labels).dropna(axis=1, how="all")
    centred = misses - misses.mean()
    lagged = (centred * centred.shift()).mean() / (centred**2).mean()
    when = misses.abs().idxmax()
    columns = {"quotes": misses.count(), "mean": misses.mean(), "RMSE": (misses**2).mean() ** 0.5}
    columns |= {
        "autocorrelation": lagged,
        "largest": [misses.at[day, label] for label, day in when.items()],
        "on": when,
    }
    return pd.DataFrame(columns).rename_axis("column")


def data(fit: FitLike | Panel, *, axes: AxesLike = None) -> np.ndarray:
    """The quotes over time.

    Parameters
    ----------
    fit : Fit or Panel
        Whose quotes to draw.
    axes : matplotlib axes, optional
        Your own to draw on, at least one for each panel. By default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes: one for the rates, and one for each other kind of quote.

    Examples
    --------
    >>> len(bt.plots.data(panel))
    1
    """
    panel = fit if isinstance(fit, Panel) else subject_of(fit).panel
    families = _families(panel)
    axes = grid(len(families), 1, 2.8, axes, sharex=True)
    for ax, (label, places) in zip(axes, families.items(), strict=True):
        named, colours = spread(len(places), 10), colormaps["viridis"](np.linspace(0, 0.9, len(places)))
        for rank, j in enumerate(places):
            name = literal(panel.labels[j]) if rank in named else None
            _series(ax, panel, j, color=colours[rank], linewidth=0.8, label=name)
        ax.set_ylabel(label)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        date_axis(ax)
    return axes


def curves(fit: FitLike, dates: DateLike | Iterable[DateLike] | None = None, *, axes: AxesLike = None) -> np.ndarray:
    """Fitted against observed quotes by maturity.

    Parameters
    ----------
    fit, axes
        The `Fit` to draw, and any matplotlib axes of your own: at least one for each panel. By default, a new figure.
    dates : str, date or a list of them, optional
        By default the last, the steepest, the flattest and the worst-fitted date.

    Returns
    -------
    numpy.ndarray
        The axes: one for each date and kind of quote.

    Examples
    --------
    >>> len(bt.plots.curves(fit, ["1987-10", "1990"]))
    2
    """
    subject = subject_of(fit)
    panel, families = subject.panel, _families(subject.panel, releases=False)
    listed: Any = dates if pd.api.types.is_list_like(dates) else [dates]
    chosen = _telling_dates(subject) if dates is None else dict.fromkeys(map(subject.posterior.date_index, listed), "")
    if not chosen:
        raise SettingError("Give at least one date, or leave dates out.")
    across = len(chosen) if len(families) > 1 else min(len(chosen), 4)
    axes = grid(len(families) * len(chosen), across, 2.7, axes)
    for row, (label, places) in zip(axes.reshape(len(families), -1), families.items(), strict=True):
        for ax, (t, why) in zip(row, chosen.items(), strict=True):
            _curve(ax, subject, t, places)
            ax.set_title(f"{panel.dates[t].date()}{why and ', '}{why}")
        row[0].set_ylabel(label)
        if len({panel.columns[j].convention for j in places}) > 1:
            row[0].legend(fontsize=8)
    return axes


def history(fit: FitLike, columns: Tenor | Iterable[Tenor] | None = None, *, axes: AxesLike = None) -> np.ndarray:
    """Fitted against observed quotes over time.

    Parameters
    ----------
    fit, axes
        The `Fit` to draw, and any matplotlib axes of your own: at least one for each panel. By default, a new figure.
    columns : str, float or a list of them, optional
        As `Panel.select` takes them. By default a short, a middle and a long one.

    Returns
    -------
    numpy.ndarray
        The axes: one a column.

    Examples
    --------
    >>> len(bt.plots.history(fit, "10Y"))
    1
    """
    subject = subject_of(fit)
    panel, families = subject.panel, _families(subject.panel)
    label_of = {j: label for label, places in families.items() for j in places}
    if columns is None:
        most = 3 if len(families) == 1 else 2
        chosen = [places[rank] for places in families.values() for rank in spread(len(places), most)]
    else:
        chosen = [panel.columns.index(column) for column in panel.select(columns).columns]
    axes, dates = time_series_grid(len(chosen), axes), spread(len(panel), _MOST_DATES)
    for ax, j in zip(axes, chosen, strict=True):
        band(ax, panel.dates[dates], 100 * subject.fitted[:, dates, j])
        _series(ax, panel, j, color=ORANGE, linewidth=0.7, zorder=1.5)
        ax.set_ylabel(f"{literal(panel.labels[j])}, {label_of[j].rpartition(', ')[2]}")
        date_axis(ax)
    return axes


def errors(fit: FitLike, *, axes: AxesLike = None) -> Axes:
    """The mean and root mean square of quote less fitted value, by column.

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
    >>> ax = bt.plots.errors(fit)
    """
    subject = subject_of(fit)
    frame, (ax,) = error_table(subject).loc[subject.panel._quotes.labels], grid(1, 1, 2.8, axes)
    places = np.arange(len(frame))
    ax.bar(places, frame["RMSE"], 0.6, color=BLUE, alpha=0.75, label="Root mean square")
    ax.plot(places, frame["mean"], "D", color=ORANGE, markersize=4, label="Mean")
    ax.axhline(0, color="black", linewidth=0.5)
    _label_columns(ax, list(frame.index), 110)
    ax.set(ylabel="Error, bp", xlim=(-1, len(frame)))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def residuals(fit: FitLike, *, axes: AxesLike = None) -> Axes:
    """Quote less fitted value by date and column, as a heat map.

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
    >>> ax = bt.plots.residuals(fit)
    """
    subject = subject_of(fit)
    panel, misses = subject.panel._quotes, 1e4 * subject.misses[:, traded(subject.panel.columns)]
    (ax,) = grid(1, 1, float(np.clip(1 + 0.16 * len(panel.columns), 1.8, 5.5)), axes)
    days, limit = date2num(panel.dates), np.nanquantile(np.abs(misses), 0.99)
    edges = np.r_[days[0] - (days[1] - days[0]) / 2, (days[1:] + days[:-1]) / 2, days[-1] + (days[-1] - days[-2]) / 2]
    rows, colours = np.arange(len(panel.columns) + 1) - 0.5, colormaps["RdBu_r"].with_extremes(bad="#d8d8d8")
    mesh = ax.pcolormesh(edges, rows, misses.T, cmap=colours, vmin=-limit, vmax=limit, rasterized=True)
    named = range(0, len(panel.columns), 1 + len(panel.columns) // 36)
    ax.set_yticks(named, [literal(panel.labels[j]) for j in named], fontsize=8)
    ax.xaxis_date()
    date_axis(ax)
    ax.get_figure().colorbar(mesh, ax=ax, label="Error, bp", extend="both", pad=0.015, fraction=0.04)
    return ax


def _families(panel: Panel, releases: bool = True) -> dict[str, list[int]]:
    """The columns that can share an axis, by its label and in order of maturity."""
    families: dict[str, list[int]] = {}
    for j, column in sorted(enumerate(panel.columns), key=lambda pair: (pair[1].expiry, pair[1].maturity)):
        if column.kind in (*RATE_KINDS, "corporate"):
            label = "Rate"
        elif column.kind in RELEASE_KINDS:
            label = "Survey" if column.kind == "survey" else literal(column.quote)
        else:
            label = "CDS spread" if column.kind == "cds" else f"{column.kind.title()} {_QUOTES[column.quote]}"
        if releases or column.kind not in RELEASE_KINDS:
            families.setdefault(f"{label}, %", []).append(j)
    return dict(sorted(families.items(), key=lambda item: min(item[1])))


def _series(ax: Axes, panel: Panel, j: int, **style: object) -> None:
    """A line that breaks at gaps, with a dot for a quote between two gaps."""
    seen = np.isfinite(panel.values[:, j])
    alone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
    ax.plot(panel.dates, 100 * panel.values[:, j], marker=".", markersize=2.5, markevery=alone)[0].update(style)


def _telling_dates(subject: Subject) -> dict[int, str]:
    """The last date with a quote, those of the model's most and least rising curves, and that of its worst fit."""
    values, places = subject.panel.values, next(iter(_families(subject.panel, releases=False).values()))
    misses = subject.misses[:, traded(subject.panel.columns)]
    quoted = np.flatnonzero(np.isfinite(misses).any(axis=1))
    counts = np.isfinite(values[:, places]).sum(axis=1)
    full = np.flatnonzero(counts >= max(np.median(counts), 1))
    slopes = np.diff(subject.fitted[..., [places[0], places[-1]]].mean(axis=0))[full, 0]
    found = {
        "last": quoted[-1],
        "steepest": full[slopes.argmax()],
        "most inverted" if slopes.min() < 0 else "flattest": full[slopes.argmin()],
        "worst fit": quoted[np.nanmean(misses[quoted] ** 2, axis=1).argmax()],
    }
    chosen: dict[int, str] = {}
    for why, t in found.items():
        chosen.setdefault(int(t), why)
    return chosen


def _curve(ax: Axes, subject: Subject, t: int, places: list[int]) -> None:
    columns = [subject.panel.columns[j] for j in places]
    on_a_grid = any(column.expiry for column in columns)
    x = np.arange(len(places)) if on_a_grid else np.array([column.maturity for column in columns])
    conventions = list(dict.fromkeys(column.convention for column in columns))
    for convention, expiry in dict.fromkeys((column.convention, column.expiry) for column in columns):
        ranks = [i for i, column in enumerate(columns) if (column.convention, column.expiry) == (convention, expiry)]
        draws, colour = 100 * subject.fitted[:, t, np.take(places, ranks)], conventions.index(convention) % len(COLOURS)
        name = columns[ranks[0]].kind if len({c.kind for c in columns}) == len(conventions) else convention
        band(ax, x[ranks], draws, COLOURS[colour], name if expiry == columns[0].expiry else None)
    ax.plot(x, 100 * subject.panel.values[t, places], "o", color=INK, markersize=3)
    if on_a_grid:
        _label_columns(ax, [column.tenor for column in columns], 20, 12)
    else:
        ax.set_xlabel("Maturity, years")


def _label_columns(ax: Axes, labels: list[str], room: int, most: int = 60) -> None:
    """Labels along the x axis, upright if they take more than `room` letters."""
    named = range(0, len(labels), -(-len(labels) // most))
    crowded = len(named) * (1 + max(map(len, labels))) > room
    ax.set_xticks(named, [literal(labels[j]) for j in named], rotation=90 * crowded, fontsize=8)
