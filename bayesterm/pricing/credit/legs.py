"""The legs of defaultable claims, from a few values of three smooth functions of time.

With the discount d = exp(−∫(r + h)) and the recovery φ, they are V(t) = E[d], D(t) = E[d·h] and G(t) = E[d·h·φ]
under Q. Each is interpolated between nodes that all claims share, so every leg is a weighted sum over those nodes.
A shift ψ(t) of the intensity adds to h. It jumps at its knots, so the pieces of the interpolation end there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from bayesterm.data.calendars import DAY, Periods, When, cds_periods, cds_settlement, years_to
from bayesterm.data.columns import Column
from bayesterm.dynamics.credit import Defaultable
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.curves import payments

_CLOCK_SHIFT, _WIDEST_PIECE = 1.0, 2.5


@dataclass(frozen=True, eq=False)
class StandardTerms:
    """A standard CDS on one day: its `periods`, what a year accrues, and the years to its cash `settlement`."""

    periods: Periods
    accrual: float
    settlement: float

    @classmethod
    def of(cls, day: date, maturity: When, day_count: str) -> "StandardTerms":
        accrual, settled = Column("cds", 1.0, day_count=day_count).accrual, cds_settlement(day)
        return cls(cds_periods(day, maturity, day_count), accrual, years_to(settled, day))

    @property
    def horizon(self) -> float:
        return self.periods.paid[-1]

    @property
    def accrued(self) -> float:
        """Of a premium of 1 a year, up to tomorrow."""
        return self.accrual * (DAY - self.periods.edges[0])


class TimeRule:
    """Piecewise polynomials in log(1 + t) through Gauss points, which follow exp(−λt) well for any speed λ."""

    def __init__(self, horizon: float, fine: bool, kinks: ArrayLike = ()) -> None:
        """Pieces end at any `kinks`. Those pieces are short, and so take fewer points."""
        inner = np.log1p(np.asarray(kinks) / _CLOCK_SHIFT)
        span = np.log1p(horizon / _CLOCK_SHIFT)
        cuts = np.r_[0, inner[inner < span - 1e-9], span]
        runs = [np.linspace(a, b, 1 + int(np.ceil((b - a) / _WIDEST_PIECE)))[1:] for a, b in pairwise(cuts)]
        self._clock = np.r_[0, *runs]
        widths = np.diff(self._clock)
        counts = np.ceil(4 + 7 * widths) if len(inner) else np.ceil(5 + 3 * widths) * (2 if fine else 1)
        self._points = [_gauss(int(count))[0] for count in counts]
        pieces = zip(self._clock, widths, self._points, strict=False)
        self.nodes = _CLOCK_SHIFT * np.expm1(np.concatenate([start + w * (1 + x) / 2 for start, w, x in pieces]))
        self.edges = _CLOCK_SHIFT * np.expm1(self._clock[:-1])

    def interpolation(self, times: Array) -> Array:
        """(times, nodes)."""
        clock, weights, first = np.log1p(times / _CLOCK_SHIFT), np.zeros((len(times), len(self.nodes))), 0
        piece = np.searchsorted(self._clock[1:-1], clock - 1e-9)
        for k, points in enumerate(self._points):
            if (inside := piece == k).any():
                place = 2 * (clock[inside] - self._clock[k]) / (self._clock[k + 1] - self._clock[k]) - 1
                basis = legendre.legvander(place, len(points) - 1) @ _gauss(len(points))[2]
                weights[inside, first : first + len(points)] = basis
            first += len(points)
        return weights


@cache
def _gauss(count: int) -> tuple[Array, Array, Array]:
    """The points and weights on [−1, 1], and the matrix from values at the points to Legendre coefficients."""
    points, weights = legendre.leggauss(count)
    return points, weights, np.linalg.inv(legendre.legvander(points, count - 1)).astype(float)


class Legs:
    """Values (dates) per unit notional in the states (N, dates), for claims with the given maturities.

    `fine` doubles the nodes. Without it, a spread is good to about 0.02 bp.
    """

    def __init__(self, dynamics: Defaultable, states: Tensor, maturities: Sequence[float], fine: bool = False) -> None:
        self.dynamics, self.states, self.fine = dynamics, states, fine
        self.rule = TimeRule(max(maturities), fine, dynamics.shift.knots if dynamics.shift else ())
        self._times = np.r_[self.rule.nodes, np.unique(maturities)]

    def annuity(self, maturity: float, frequency: int) -> Tensor:
        """Coupons of 1 a year, paid while the issuer survives."""
        return self.coupons(*payments(maturity, frequency))

    def coupons(self, times: Array, amounts: Array) -> Tensor:
        """Those amounts, each paid if the issuer survives to its time."""
        return pt.dot(self._weights(times, amounts), self._surviving)

    def principal(self, maturity: float) -> Tensor:
        """1 at maturity, or the recovered share of it at default: V(T) + ∫G."""
        place = len(self.rule.nodes) + np.searchsorted(self._times[len(self.rule.nodes) :], maturity)
        survived = self._discounted(self._plain[0, place][None], [place])[0] / np.exp(
            self.dynamics.curve_exponent(maturity)
        )
        return survived + self._recovered(self._integral(np.array([maturity]))[0])

    def swap(self, maturity: float, frequency: int) -> tuple[Tensor, Tensor]:
        """A CDS's protection ∫(D − G), and its premium of 1 a year with the part accrued at default."""
        weights = self._integral(payments(maturity, frequency)[0])
        whole, accrued = weights[0], weights[1]
        protection = pt.dot(whole, self._defaulting) - self._recovered(whole)
        return protection, self.annuity(maturity, frequency) + pt.dot(accrued, self._defaulting)

    def standard_swap(self, terms: StandardTerms) -> tuple[Tensor, Tensor, Tensor]:
        """`swap` for a standard contract, with its whole first premium; and the discount factor to its settlement.

        As in the ISDA model a time stands for the end of its day, so a premium is due on survival to the day before
        its payment, and a default accrues half of its own day.
        """
        leg, observed = terms.periods, terms.periods.paid - DAY
        whole, ends = self._integral(leg.edges[-1:])[0], len(observed)
        protection = pt.dot(whole, self._defaulting) - self._recovered(whole)
        accrued = terms.accrual * self._integral(observed, leg.edges[:-1] - 1.5 * DAY)[1]
        logs = self.dynamics.log_discount(np.r_[observed, leg.paid, terms.settlement], self.states)
        due = self.coupons(observed, np.diag(leg.accruals)) * pt.exp(logs[ends:-1] - logs[:ends])
        return protection, due.sum(axis=0) + pt.dot(accrued, self._defaulting), pt.exp(logs[-1])

    def _weights(self, times: Array, amounts: Array) -> Array:
        """The fixed curve has kinks, so it goes into the weights and not into what is interpolated."""
        return (amounts * np.exp(-self.dynamics.curve_exponent(times))) @ self.rule.interpolation(times)

    def _integral(self, ends: Array, starts: Array | None = None) -> Array:
        """The weights (2, nodes) of ∫f dt and ∫f·(time since the period began) dt, over periods with these ends."""
        kinks = np.r_[self.rule.edges, np.arange(0, ends[-1], 0.5), [knot for knot, _ in self.dynamics.curve]]
        cuts = np.unique(np.r_[ends, kinks[kinks < ends[-1]]])
        points, weights, _ = _gauss(10)
        half = np.diff(cuts)[:, None] / 2
        times, lengths = (cuts[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
        elapsed = times - (np.r_[0, ends] if starts is None else starts)[np.searchsorted(ends, times)]
        return self._weights(times, np.array([lengths, lengths * elapsed]))

    def _affine(self, coefficients: Tensor) -> Tensor:
        return pt.dot(coefficients[:, 1:], self.states) + coefficients[:, :1]

    def _discounted(self, coefficients: Tensor, places: ArrayLike | None = None) -> Tensor:
        """exp(−A − B·x) under any bound and shifts. Its rows are at those places in the times, by default the nodes."""
        if not (self.dynamics.bound or self.dynamics.day_curve or self.dynamics.shift):
            return pt.exp(self._affine(-coefficients))
        rows = np.arange(len(self.rule.nodes)) if places is None else places
        return pt.exp(self._affine(-coefficients) + self._log_ratio[rows])

    def _intensity(self, coefficients: Tensor, places: ArrayLike | None = None) -> Tensor:
        """C + D·x + ψ, with rows as for `_discounted`."""
        own, rows = self._affine(coefficients), np.arange(len(self.rule.nodes)) if places is None else places
        return own + self._shift[0][rows] if self.dynamics.shift else own

    @cached_property
    def _shift(self) -> tuple[Tensor, Tensor]:
        return self.dynamics.intensity_shift(self._times, self.states)

    @cached_property
    def _log_ratio(self) -> Tensor:
        ratio = self.dynamics.log_discount_ratio(self._times, self.states)
        return ratio - self._shift[1] if self.dynamics.shift else ratio

    @cached_property
    def _plain(self) -> Tensor:
        return self.dynamics.default_transform(self._times)[:, 0]

    @cached_property
    def _surviving(self) -> Tensor:
        return self._discounted(self._plain[0, : len(self.rule.nodes)])

    @cached_property
    def _defaulting(self) -> Tensor:
        return self._surviving * self._intensity(self._plain[1, : len(self.rule.nodes)])

    def _recovered(self, weights: Array) -> Tensor:
        if self.dynamics.recovery_form == "constant":
            return self.dynamics.recovery * pt.dot(weights, self._defaulting)
        return pt.dot(weights, self._recovering)

    @cached_property
    def _recovering(self) -> Tensor:
        """G for a recovery that varies.

        The logistic function is ½ + ∫ sin(uz)/sinh(πu) du over u > 0, which makes G a sum of transforms, as in Chen and
        Joslin (2012). The midpoint rule with step Δ is off by about exp(|z| − 2π/Δ) at log odds z.
        """
        model, nodes = self.dynamics, self.rule.nodes
        if model.recovery_form == "exponential":
            parts = model.default_transform(nodes, model.recovery_loading)[:, 0]
            return model.recovery * self._discounted(parts[0]) * self._intensity(parts[1])
        step, count = (0.25, 17) if self.fine else (0.36, 10)
        u, log_odds = step * (np.arange(count) + 0.5), pt.log(model.recovery / (1 - model.recovery))
        parts = model.default_transform(nodes, model.recovery_loading, u).reshape((4, -1, 1 + model.factors))
        angle = np.repeat(u, len(nodes))[:, None] * log_odds - self._affine(parts[2])
        places = np.tile(np.arange(len(nodes)), count)
        wave = self._intensity(parts[1], places) * pt.sin(angle) + self._affine(parts[3]) * pt.cos(angle)
        weights = np.kron(step / np.sinh(np.pi * u), np.eye(len(nodes)))
        return self._defaulting / 2 + pt.dot(weights, self._discounted(parts[0], places) * wave)
