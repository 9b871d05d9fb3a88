"""The settings of a regulator's curve, and the extrapolation that Solvency II prescribes from 30 January 2027.

That curve has constant forward rates between the quotes up to the first smoothing point F. Beyond F its instantaneous
forward rate is ω + (LLFR − ω)·exp(−α(t − F)), where ω = log(1 + the ultimate forward rate). The last liquid forward
rate, LLFR, is a weighted mean of the market's forward rates over the year before F and from F to each longer quote.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from bayesterm.data.panel import Panel
from bayesterm.data.tenors import to_label
from bayesterm.errors import DataError, SettingError
from bayesterm.numerics.types import Array
from bayesterm.pricing.curves import Tenor
from bayesterm.pricing.instruments import is_number, years
from bayesterm.pricing.matching.market import MarketCurve, RateQuotes, Spline, repricing_spline
from bayesterm.pricing.matching.smith_wilson import smith_wilson

_ALPHA = 0.11
"""The speed of convergence beyond a first smoothing point, for every currency but the Swedish krona."""

_EURO_WEIGHTS = {20.0: 0.33, 25.0: 0.12, 30.0: 0.48, 40.0: 0.04, 50.0: 0.03}
"""The weights in the LLFR by maturity, in the euro example of EIOPA (2026). The first is at the smoothing point."""

_WEIGHT_ROUNDING = 0.02
"""How far the sum of weights that are rounded to whole percents may be from 1."""

_SAME_MATURITY = 1e-9
"""Maturities that differ by fewer years than this are the same."""


@dataclass(frozen=True)
class RegulatoryCurve:
    """The options of `match_curve` that choose a regulator's curve, checked, with maturities in years.

    With a `first_smoothing_point` it is the curve of Solvency II from 2027, and without one it is Smith and Wilson's.
    """

    ufr: float
    alpha: float | None = None
    convergence_point: float | None = None
    first_smoothing_point: float | None = None
    llfr: float | None = None
    llfr_weights: Mapping[float, float] | None = None

    @classmethod
    def from_options(
        cls,
        ufr: float | None,
        alpha: float | None = None,
        convergence_point: Tenor | None = None,
        first_smoothing_point: Tenor | None = None,
        llfr: float | None = None,
        llfr_weights: Mapping[Tenor, float] | None = None,
    ) -> "RegulatoryCurve | None":
        """None if no option is given. Bad values, and combinations that have no meaning, raise an error."""
        _check_combination([name for name, value in locals().items() if value is not None and name != "cls"])
        if ufr is None:
            return None
        if not (is_number(ufr) and -0.05 <= ufr <= 0.25):
            raise SettingError(f"ufr cannot be {ufr!r}. Give an annually compounded decimal: 0.033 is 3.3%.")
        if alpha is not None and not (is_number(alpha) and 0.01 <= alpha <= 1):
            raise SettingError(f"alpha cannot be {alpha!r}. Give a speed from 0.01 to 1, or leave it to EIOPA's rule.")
        if llfr is not None and not (is_number(llfr) and -0.05 <= llfr <= 0.5):
            raise SettingError(f"llfr cannot be {llfr!r}. Give a continuously compounded decimal: 0.032 is 3.2%.")
        convergence = None if convergence_point is None else years(convergence_point)
        smoothing = None if first_smoothing_point is None else years(first_smoothing_point)
        weights = None if llfr_weights is None or smoothing is None else _checked_weights(llfr_weights, smoothing)
        return cls(ufr, alpha, convergence, smoothing, llfr, weights)

    def split(self, rates: Panel) -> tuple[Panel, Panel | None]:
        """The rates that the curve reprices, and any that lie beyond the first smoothing point."""
        return _split(rates, self.first_smoothing_point or np.inf)

    def build(self, rates: Panel) -> MarketCurve:
        """The curve at all maturities, from a one-date panel of rates with none missing."""
        if (point := self.first_smoothing_point) is None:
            return smith_wilson(RateQuotes(rates), self.ufr, self.alpha, self.convergence_point)
        _require_quote(rates, point, "first_smoothing_point")
        weights = self.llfr_weights or ({point: 1.0} if self.llfr is not None else _default_weights(rates, point))
        for maturity in weights:
            _require_quote(rates, maturity, "llfr_weights")
        quotes = RateQuotes(_split(rates, max(weights))[0])
        bootstrapped = repricing_spline(quotes, lambda knots, heights: make_interp_spline(knots, heights, k=1))
        start, llfr, origin = _end_of(quotes, point), self.llfr, "as given"
        if llfr is None:
            llfr = sum(weight * _forward(bootstrapped, start, _end_of(quotes, t)) for t, weight in weights.items())
            origin = "with the weights " + ", ".join(f"{100 * w:.3g}% at {to_label(t)}" for t, w in weights.items())
        ultimate, alpha = np.log1p(self.ufr), self.alpha or _ALPHA

        def log_discount(times: Array) -> Array:
            beyond = np.maximum(times - start, 0)
            # ∫ ω + (LLFR − ω)·exp(−αh) dh, from 0 to the years beyond the first smoothing point
            integral = ultimate * beyond - (llfr - ultimate) * np.expm1(-alpha * beyond) / alpha
            return bootstrapped(np.minimum(times, start)) - integral

        method = (
            f"that of Solvency II from 2027, with a first smoothing point of {to_label(point)}, an ultimate forward "
            f"rate of {100 * self.ufr:.6g}%, alpha = {alpha:.6g}, and a last liquid forward rate of {llfr:.6%} "
            f"(continuous, {origin})"
        )
        return MarketCurve(log_discount, np.inf, method)


def _check_combination(given: list[str]) -> None:
    """Raise an error unless the options of these names go together."""
    if given and "ufr" not in given:
        raise SettingError(f"{given[0]} belongs to a curve that runs to an ultimate forward rate: give ufr too.")
    for name in ("llfr", "llfr_weights"):
        if name in given and "first_smoothing_point" not in given:
            raise SettingError(f"{name} has no meaning for a Smith-Wilson curve: give first_smoothing_point too.")
    for first, second, reason in (
        ("convergence_point", "first_smoothing_point", "the first is for Smith-Wilson, which the second replaces"),
        ("convergence_point", "alpha", "the convergence point only serves to find alpha"),
        ("llfr", "llfr_weights", "the weights only serve to find the last liquid forward rate"),
    ):
        if first in given and second in given:
            raise SettingError(f"Give {first} or {second}, not both: {reason}.")


def _checked_weights(given: Mapping[Tenor, float], point: float) -> dict[float, float]:
    """The positive weights by ascending years, scaled to a sum of exactly 1."""
    if not hasattr(given, "items") or not all(is_number(weight) and weight >= 0 for _, weight in given.items()):
        raise SettingError(
            "llfr_weights must map maturities to weights that are not negative, as in {'20Y': 0.4, '30Y': 0.6}."
        )
    by_years = {years(maturity): float(weight) for maturity, weight in given.items()}
    if len(by_years) < len(given):
        raise SettingError("llfr_weights names a maturity twice. Give each one once.")
    weights = {maturity: weight for maturity, weight in sorted(by_years.items()) if weight > 0}
    if round(abs(sum(weights.values()) - 1), 9) > _WEIGHT_ROUNDING:
        raise SettingError(f"llfr_weights add up to {sum(weights.values()):.6g}. Give decimals that add up to 1.")
    if min(weights) < point - _SAME_MATURITY:
        raise SettingError(
            f"llfr_weights cannot include {to_label(min(weights))}. Give weights only at the first smoothing point, "
            f"{to_label(point)}, and beyond it."
        )
    return _scaled(weights)


def _default_weights(rates: Panel, point: float) -> dict[float, float]:
    """At the euro's smoothing point, the euro's weights on those of its maturities that have a quote."""
    if point != min(_EURO_WEIGHTS):
        return {point: 1.0}
    return _scaled({maturity: weight for maturity, weight in _EURO_WEIGHTS.items() if _has_quote(rates, maturity)})


def _scaled(weights: dict[float, float]) -> dict[float, float]:
    return {maturity: weight / sum(weights.values()) for maturity, weight in weights.items()}


def _split(rates: Panel, maturity: float) -> tuple[Panel, Panel | None]:
    """The rates up to that maturity, and any beyond it."""
    labels, within = np.array(rates.labels), rates.maturities <= maturity + _SAME_MATURITY
    return rates.select(labels[within].tolist()), None if within.all() else rates.select(labels[~within].tolist())


def _has_quote(rates: Panel, maturity: float) -> bool:
    return bool(abs(rates.maturities - maturity).min() <= _SAME_MATURITY)


def _require_quote(rates: Panel, maturity: float, option: str) -> None:
    if not _has_quote(rates, maturity):
        nearest = sorted(sorted(set(rates.maturities), key=lambda other: abs(other - maturity))[:2])
        raise DataError(
            f"{option} names {to_label(maturity)}, but there is no such rate to match on {rates.dates[0].date()}. "
            f"Name a maturity that has one, such as {' or '.join(map(to_label, nearest))}, and keep any "
            "last_liquid_point at or beyond it."
        )


def _end_of(quotes: RateQuotes, maturity: float) -> float:
    """The last payment of the quote of that maturity, which a market's calendar puts some days later."""
    return quotes.ends[abs(quotes.panel.maturities[quotes.leading] - maturity).argmin()]


def _forward(log_discount: Spline, point: float, end: float) -> float:
    """The continuous forward rate from the smoothing point to a later end, or else over the year before the point."""
    times = np.array([point if end > point else max(point - 1, 0), end])
    return (-np.diff(log_discount(times)) / np.diff(times)).item()
