"""The panel: quotes by date and column."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesterm.console import printable_repr
from bayesterm.data import clock as calendar
from bayesterm.data.assemble import Options, Parts, listing
from bayesterm.data.columns import Column, choose, described, label_columns, traded
from bayesterm.data.frames import frame_parts
from bayesterm.data.joining import joined, resampled
from bayesterm.data.parsing.names import read_name
from bayesterm.data.periods import DateLike, span
from bayesterm.data.releases.macro import Lag, macro_parts
from bayesterm.data.tenors import snap, to_years
from bayesterm.errors import DataError, SettingError
from bayesterm.numerics.types import Array, Mask


@printable_repr
@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Quotes by date and column. A panel never changes: its methods return new ones.

    The constructor takes values as they are. `Panel.from_frame` and `read_panel` also convert and check units.

    Parameters
    ----------
    dates : pandas.DatetimeIndex
        T distinct days, ascending.
    values : ndarray
        Decimals of shape (T, M), NaN where there is no quote.
    columns : tuple of Column
        What each of the M columns quotes.
    notes : tuple of str
        What was inferred on the way from the source, in sentences. Equality ignores them.
    clock : {"calendar", "252", "365"}
        How time passes between business days: see `with_clock`. Equality ignores it.

    Examples
    --------
    >>> panel = bt.datasets.load("mcculloch-kwon")
    >>> len(panel), panel.labels[-1], panel.columns[-1].kind
    (531, '10Y', 'zero')
    """

    dates: pd.DatetimeIndex
    values: Array
    columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()
    clock: str = "calendar"

    def __post_init__(self) -> None:
        dates = pd.DatetimeIndex(self.dates).tz_localize(None).normalize().as_unit("us")
        dates = pd.DatetimeIndex(dates.to_numpy(), name="date")
        values = np.array(self.values, dtype=float, order="C")
        values.flags.writeable = False
        columns = tuple(self.columns)
        if not all(isinstance(column, Column) for column in columns):
            raise DataError("A panel's columns must be Column records. For labels such as '10Y', use Panel.from_frame.")
        if values.shape != (len(dates), len(columns)):
            raise DataError(f"Values of shape {values.shape} do not fit {len(dates)} dates and {len(columns)} columns.")
        if not values.size:
            raise DataError("A panel needs at least one date and one column.")
        if dates.hasnans or not (dates.is_monotonic_increasing and dates.is_unique):
            raise DataError("A panel's dates must be distinct days in ascending order. Panel.from_frame sorts them.")
        notes = tuple(dict.fromkeys(self.notes))
        for name, value in (("dates", dates), ("values", values), ("columns", columns), ("notes", notes)):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "clock", choose("clock", str(self.clock), list(calendar.CLOCKS)))
        label_columns(columns)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        kind: str | None = None,
        unit: str | None = None,
        *,
        maturity_unit: str | None = None,
        compounding: int | str | None = None,
        frequency: int | str | None = None,
        day_count: str | None = None,
        quote: str | None = None,
        strike: float | str | None = None,
        shift: float | None = None,
        convention: str | None = None,
        rate: str | None = None,
        lag: Lag = None,
    ) -> Panel:
        """A panel from a data frame, with the checks that `read_panel` makes of a file.

        Parameters
        ----------
        frame : pandas.DataFrame
            Dates as its index, and maturities ("3M", "10Y", "2Yx10Y", 0.25) as its columns. NaN, or a code such as
            -9999, is a missing quote.
        kind : {"zero", "par", "swap", "deposit", "cap", "swaption", "cds", "corporate", "macro"}, optional
            What is quoted, unless the columns' names say so. "macro" takes named series, such as "inflation", which a
            Gaussian model fits as unspanned factors once they are joined to quotes.
        unit : {"decimal", "percent", "bp"}, optional
            Left out, it is inferred where the values leave no doubt.
        maturity_unit : {"years", "months", "weeks", "days"}, optional
            The unit of bare numbers that name columns.
        compounding, frequency, day_count, quote, strike, shift, convention, rate : optional
            The conventions of the quotes, as for `read_panel`.
        lag : str, 0 or dict, optional
            Of macro series, or of some by name: the wait for a value's publication, such as "6W". The panel dates it by
            that day. Dates that are all a month's first name whole months or quarters, whose values are by default
            known 35 or 55 days after their end. Other dates are by default, and all dates with 0, the days themselves.

        Returns
        -------
        Panel
            Decimals, with dates and maturities ascending.

        Examples
        --------
        >>> frame = pd.DataFrame({"10Y": [2.5, 2.6], "3M": [1.5, -9999]}, index=["2020-01-31", "2020-02-28"])
        >>> bt.Panel.from_frame(frame, "zero", "percent").values.tolist()
        [[0.015, 0.025], [nan, 0.026]]
        """
        terms = unit, maturity_unit, compounding, frequency, day_count, quote, strike, shift, convention, rate
        if str(kind).strip().lower() == "macro":
            return cls(*macro_parts(frame, Options(None, *terms), lag))
        if lag is not None:
            raise SettingError("lag is the wait for a macro series' publication. Leave it out, or set kind='macro'.")
        return cls(*frame_parts(frame, Options(kind, *terms)))

    @property
    def labels(self) -> list[str]:
        """A unique name for each column: "3M", "10Y", "2Yx10Y", "cap 5Y"; "swap 1Y" beside "deposit 1Y"."""
        return label_columns(self.columns)

    @property
    def maturities(self) -> Array:
        """Years to maturity, shape (M,)."""
        return np.array([column.maturity for column in self.columns])

    @property
    def steps(self) -> Array:
        """Years between consecutive dates, shape (T - 1,)."""
        return self._steps.copy()

    @cached_property
    def _steps(self) -> Array:
        return calendar.steps(self.dates, self.clock)

    @cached_property
    def period(self) -> float:
        """The usual step in years, such as 1/12 for monthly dates."""
        return calendar.period(self.dates, self.clock)

    def with_clock(self, clock: str) -> Panel:
        """The same quotes, with time between business days counted on another clock.

        Panels made from the result, and fits of it, keep that clock. Monthly, weekly and irregular dates ignore it.

        Parameters
        ----------
        clock : {"calendar", "252", "365"}
            "calendar" counts a weekday as 1/260.9 year, so that steps add up to calendar time. "252" counts it as
            1/252 year, holidays included, so that a calendar year lasts 1.035. "365" counts every day as 1/365.25 year,
            so that time also passes over weekends. On the first two, a day of a six-day week lasts 5/6 as long.

        Returns
        -------
        Panel

        Examples
        --------
        >>> daily = bt.Panel.from_frame(pd.DataFrame({"2Y": 0.02}, pd.bdate_range("2020-01-06", periods=9)), "zero")
        >>> round(1 / daily.period, 1), round(1 / daily.with_clock("252").period, 1)
        (260.9, 252.0)
        """
        return replace(self, clock=clock)

    def to_frame(self) -> pd.DataFrame:
        """A copy as a data frame.

        Returns
        -------
        pandas.DataFrame
            Decimals of shape (T, M), with dates as the index, `labels` as the columns, and NaN if missing.

        Examples
        --------
        >>> panel.to_frame().loc["1990"].shape
        (12, 5)
        """
        return pd.DataFrame(self.values.copy(), index=self.dates.copy(), columns=self.labels)

    def resample(self, rule: str, day: str | None = None, how: str = "last") -> Panel:
        """One row for each period that has a quote, dated at the period's last day with one.

        Parameters
        ----------
        rule : {"daily", "weekly", "monthly", "quarterly", "yearly"}
            The period.
        day : str, optional
            For "weekly", the weekday on which a week ends. If it is a holiday, the last day before it stands in.
        how : {"last", "mean"}
            Each column's last quote in the period, or their mean, to match a series that is published as averages.
            Surveys and macro series move to later dates as in `join`.

        Returns
        -------
        Panel

        Examples
        --------
        >>> len(panel), len(panel.resample("quarterly"))
        (60, 20)
        """
        return Panel(*resampled(self._parts, rule, day, how), self.clock)

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> Panel:
        """The dates from `start` to `end`, both included.

        Parameters
        ----------
        start, end : str, int or date, optional
            A day, or a whole year or month: "1987", "2002-06". Left out, the panel's own first or last date.

        Returns
        -------
        Panel

        Examples
        --------
        >>> len(panel.between("1987", "1988-06"))
        18
        """
        keep = np.ones(len(self), dtype=bool)
        if start is not None:
            keep &= self.dates >= span(start)[0]
        if end is not None:
            keep &= self.dates <= span(end)[1]
        asked = f"from {'the start' if start is None else start} to {'the end' if end is None else end}"
        return self._rows(keep, f"There is no date {asked}: the panel runs from {self._range()}.")

    def select(self, columns: Iterable[float | str] | float | str) -> Panel:
        """The named columns, in the order given.

        Parameters
        ----------
        columns : str, float, or a list of them
            Labels, maturities in years, or a kind ("swap") for all of its columns.

        Returns
        -------
        Panel

        Examples
        --------
        >>> panel.select([10, "3M"]).labels
        ['10Y', '3M']
        """
        wanted = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else list(columns)
        return self._take(list(dict.fromkeys(place for name in wanted for place in self._find(name))))

    def join(self, *others: Panel) -> Panel:
        """All dates and columns of this panel and the others, on this panel's clock.

        Dates are matched exactly. To line up panels that are dated on different days of the month, join, then resample.
        Surveys and macro series add no dates to quotes: each value goes to the first date on which it was known, unless
        that is over 45 days later.

        Parameters
        ----------
        *others : Panel
            A column that they share must agree on shared dates, to 0.0001 bp.

        Returns
        -------
        Panel
            NaN where a column has no quote on another's date.

        Examples
        --------
        >>> panel.select("3M").join(panel.select("10Y")).labels
        ['3M', '10Y']
        """
        if not all(isinstance(panel, Panel) for panel in others):
            raise SettingError("join takes panels. Make one with Panel.from_frame, read_panel or read_surveys.")
        return Panel(*joined([panel._parts for panel in (self, *others)]), self.clock)

    def dropna(self) -> Panel:
        """Only the dates on which every column is quoted, but for those of surveys and macro series.

        Returns
        -------
        Panel

        Examples
        --------
        >>> len(panel.select("3M").join(panel.select("10Y").between("1990", "1990")).dropna())
        12
        """
        missing = ~np.isfinite(self.values) & (traded(self.columns) | ~traded(self.columns).any())
        sparsest = self.labels[missing.sum(axis=0).argmax()]
        message = f"No date has a quote in every column. Select fewer columns: {sparsest} has the most gaps."
        return self._rows(~missing.any(axis=1), message)

    def head(self, n: int = 5) -> Panel:
        """The first dates.

        Parameters
        ----------
        n : int
            How many, at least one.

        Returns
        -------
        Panel

        Examples
        --------
        >>> len(panel.head(24))
        24
        """
        return self._rows(np.arange(len(self)) < n, f"head needs at least one date, not {n}.")

    def __len__(self) -> int:
        return len(self.dates)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panel):
            return NotImplemented
        same_axes = self.columns == other.columns and self.dates.equals(other.dates)
        return same_axes and np.array_equal(self.values, other.values, equal_nan=True)

    def __hash__(self) -> int:
        return hash((self.columns, len(self), self.dates[0], self.dates[-1]))

    def __reduce__(self) -> tuple[type[Panel], tuple[object, ...]]:
        return Panel, (self.dates, self.values, self.columns, self.notes, self.clock)

    def __repr__(self) -> str:
        return "\n  ".join(self._lines())

    def _repr_html_(self) -> str:
        title, *rest = map(html.escape, self._lines())
        table = (100 * self.to_frame()).to_html(max_rows=10, max_cols=20, float_format="{:.3f}".format, na_rep="")
        items = "".join(f"<li>{line}</li>" for line in rest)
        return f"<div><p><strong>{title}</strong></p><ul>{items}</ul><p>In percent:</p>{table}</div>"

    def _lines(self) -> list[str]:
        frequency = calendar.spacing(self.dates, self.clock)[0]
        if frequency == "monthly":
            frequency = {3: "quarterly", 12: "yearly"}.get(round(12 * self.period), frequency)
        on_252 = (frequency, self.clock) == ("business-daily", "252")
        groups: dict[str, list[str]] = {}
        for column in self.columns:
            groups.setdefault(described(column), []).append(column.tenor)
        return [
            f"Panel of {len(self):,} {frequency} dates x {len(self.columns)} columns, {self._range()}, "
            f"{np.isnan(self._quotes.values).mean():.1%} missing",
            *(f"{convention}: {' '.join(tenors)}" for convention, tenors in groups.items()),
            *self.notes,
            *([f"A weekday counts as 1/{1 / self.period:.0f} year."] if on_252 else []),
        ]

    @property
    def _parts(self) -> Parts:
        return self.dates, self.values, self.columns, self.notes

    @property
    def _quotes(self) -> Panel:
        """Without its surveys and macro series, if it has anything else."""
        kept = np.flatnonzero(traded(self.columns))
        return self._take(kept.tolist()) if 0 < len(kept) < len(self.columns) else self

    def _take(self, places: list[int]) -> Panel:
        return replace(self, values=self.values[:, places], columns=tuple(self.columns[j] for j in places))

    def _range(self) -> str:
        return f"{self.dates[0].date()} to {self.dates[-1].date()}"

    def _rows(self, keep: Mask, if_none: str) -> Panel:
        if not keep.any():
            raise DataError(if_none)
        return replace(self, dates=self.dates[keep], values=self.values[keep])

    def _find(self, name: float | str) -> list[int]:
        labels = self.labels
        if name in labels:
            return [labels.index(str(name))]
        if of_kind := [j for j, column in enumerate(self.columns) if column.kind == name]:
            return of_kind
        said = read_name(name) if isinstance(name, str) else None
        years = (said.maturity or said.number) if said else snap(to_years(name))
        kind, expiry = (said.kind, said.expiry) if said else ("", 0.0)
        places = [
            j
            for j, column in enumerate(self.columns)
            if abs(column.maturity - years) < 1e-6 and abs(column.expiry - expiry) < 1e-6 and kind in ("", column.kind)
        ]
        places = [j for j in places if traded(self.columns)[j]]
        places = [j for j in places if labels[j] == self.columns[j].tenor] or places
        if len(places) > 1:
            raise DataError(f"{name!r} could be {listing([labels[j] for j in places])}. Name one of them.")
        if not places:
            raise DataError(f"The panel has no column {name!r}. It has {listing(labels, 60)}.")
        return places
