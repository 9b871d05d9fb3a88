"""The market's discount curve: the one with the smoothest forward rates that reprices a day's quotes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bayesterm.data.panel import Panel
from bayesterm.errors import DataError, warn
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.curves import Schedule

TOLERANCE = 1e-7
"""A quote is repriced if it is missed by less than this: 0.001 bp."""

_HIGHEST_FORWARD, _ODD_SWING = 3.0, 0.1

type Spline = Callable[[Array], Array]
type Interpolation = Callable[[Array, Array], Spline]
"""From knots, and heights (knots, ...), to the spline through them. It must be linear in the heights."""


@dataclass(frozen=True, eq=False)
class MarketCurve:
    """`log_discount(times)` holds up to `end`, in years, and is smooth a little further. `method` says what it is."""

    log_discount: Callable[[Array], Array]
    end: float
    method: str


class RateQuotes:
    """A one-date panel of rates, none missing, as conditions on the discount factors at its `times`.

    A column that names its market follows the calendar. `ends` are the last payments of the `leading` columns.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel, self.values, day = panel, panel.values[0], panel.dates[0].date()
        self.schedule = Schedule(panel.columns, day)
        self.times = self.schedule.times
        self.leading, self.ends = one_a_maturity(panel, [Schedule([c], day).times[-1] for c in panel.columns])

    def errors(self, log_discount: Array) -> Array:
        """Model less market (quotes), for log P (times)."""
        return self.schedule.rates(log_discount[:, None])[:, 0] - self.values

    def slopes(self, log_discount: Array) -> Array:
        """Of the leading quotes by log P, (quotes, times)."""
        step, at = 1e-5 * np.eye(len(self.times)), log_discount[:, None]
        return (self.schedule.rates(at + step) - self.schedule.rates(at - step))[self.leading] / 2e-5


def one_a_maturity(panel: Panel, ends: Sequence[float]) -> tuple[Indices, Array]:
    """The first column of each maturity, and its end, by ascending ends. A curve has one degree of freedom for each."""
    first = np.unique(panel.maturities, return_index=True)[1]
    distinct, places = np.unique(np.array(ends)[first], return_index=True)
    return first[places], distinct


def require_repriced(panel: Panel, leading: Indices, errors: Array, curve: str) -> None:
    """Refuse the quotes unless all `errors` (..., quotes) are nil."""
    missed = np.nan_to_num(abs(errors), nan=np.inf).reshape(-1, len(panel.columns)).max(axis=0)
    if missed.max() < TOLERANCE:
        return
    if missed[leading].max() >= TOLERANCE:
        raise no_fit(panel, leading, int(missed[leading].argmax()), curve, "the last of these is out of reach")
    worst = int(missed.argmax())
    twin = leading[abs(panel.maturities[leading] - panel.maturities[worst]).argmin()]
    raise DataError(
        f"No smooth {curve} fits both {_named(panel, [twin, worst])}: they share a maturity, and disagree by "
        f"{1e4 * missed[worst]:.3g} bp. Match a panel with only one of them: see Panel.select."
    )


def no_fit(panel: Panel, leading: Indices, k: int, curve: str, reason: str) -> DataError:
    """The error for a curve that fails between the k-th of the `leading` quotes and the one before."""
    return DataError(
        f"No {curve} fits {_named(panel, _ending_at(leading, k))}: {reason}. Check the quotes and their unit, or "
        "match a panel without the wrong one: see Panel.select."
    )


def _ending_at(leading: Indices, k: int) -> list[int]:
    return leading[max(k - 1, 0) : k + 1].tolist()


def _named(panel: Panel, places: Sequence[int]) -> str:
    quotes = " and ".join(f"{panel.labels[j]} at {100 * panel.values[0, j]:.6g}%" for j in places)
    return f"{quotes} on {panel.dates[0].date()}"


def smooth_curve(quotes: RateQuotes) -> MarketCurve:
    """A natural cubic spline in log P with a knot at each quote's end. Through those, it has the least ∫f′(t)² dt."""
    spline = repricing_spline(quotes, lambda knots, heights: CubicSpline(knots, heights, bc_type="natural"))
    return MarketCurve(spline, quotes.ends[-1], "a natural cubic spline in the log discount factors")


def repricing_spline(quotes: RateQuotes, interpolation: Interpolation) -> Spline:
    """The log discount factors that reprice the quotes, with a knot at each quote's end."""
    if (spline := _spline(quotes, interpolation)) is None:
        order = [quotes.panel.labels[j] for j in quotes.leading]
        shorter = (RateQuotes(quotes.panel.select(order[: k + 1])) for k in range(len(order)))
        first = next((k for k, some in enumerate(shorter) if _spline(some, interpolation) is None), len(order) - 1)
        raise no_fit(quotes.panel, quotes.leading, first, "discount curve", "a discount factor would be negative")
    require_repriced(quotes.panel, quotes.leading, quotes.errors(spline(quotes.times)), "discount curve")
    knots = np.r_[0, quotes.ends]
    _check_forwards(quotes, -np.diff(spline(knots)) / np.diff(knots))
    return spline


def _spline(quotes: RateQuotes, interpolation: Interpolation) -> Spline | None:
    """Through the leading quotes, if Newton's method finds one."""
    knots = np.r_[0, quotes.ends]
    basis = interpolation(knots, np.eye(len(knots))[:, 1:])(quotes.times)
    heights = -quotes.ends * np.clip(np.median(quotes.values), -0.05, 0.5)
    with np.errstate(all="ignore"):
        for _ in range(100):
            errors, slopes = quotes.errors(basis @ heights)[quotes.leading], quotes.slopes(basis @ heights) @ basis
            if not (np.isfinite(slopes).all() and np.isfinite(errors).all()):
                break
            heights = heights - np.clip(np.linalg.lstsq(slopes, errors)[0], -0.5, 0.5)
            if abs(errors).max() < TOLERANCE / 100:
                return interpolation(knots, np.r_[0, heights])
    return None


def _check_forwards(quotes: RateQuotes, forwards: Array) -> None:
    """A wrong quote that can be fitted shows in the forward rates between the quotes."""
    worst = int(abs(forwards - np.median(forwards)).argmax())
    text = f"that implies a forward rate of {forwards[worst]:.1%}"
    if abs(forwards[worst]) > _HIGHEST_FORWARD:
        raise no_fit(quotes.panel, quotes.leading, worst, "plausible discount curve", text)
    if abs(forwards[worst] - np.median(forwards)) > max(_ODD_SWING, np.median(forwards)):
        warn(f"Check {_named(quotes.panel, _ending_at(quotes.leading, worst))}: {text}. It is matched as it is.")
