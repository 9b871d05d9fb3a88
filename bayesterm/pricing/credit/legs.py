"""The legs of defaultable claims, from a few values of three smooth functions of time.

With the discount d = exp(−∫(r + h)) and the recovery φ, they are V(t) = E[d], D(t) = E[d·h] and G(t) = E[d·h·φ]
under Q. Each is interpolated between nodes that all claims share, so every leg is a weighted sum over those nodes.
A shift ψ(t) of the intensity adds ψ·E[d] to D and ψ·E[d·φ] to G, as a second set of nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from bayesterm.data.calendars import DAY, Periods, When, cds_periods, cds_settlement, years_to
from bayesterm.data.columns import Column
from bayesterm.dynamics.credit import Defaultable
from bayesterm.numerics.types import Array, Tensor, TensorLike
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

    def __init__(self, horizon: float, fine: bool) -> None:
        span = np.log1p(horizon / _CLOCK_SHIFT)
        self.pieces = int(np.ceil(span / _WIDEST_PIECE))
        self.width = span / self.pieces
        self.points = legendre.leggauss(int(np.ceil(5 + 3 * self.width)) * (2 if fine else 1))[0]
        self.nodes = self._time((np.arange(self.pieces)[:, None] + (1 + self.points) / 2).ravel())
        self.edges = self._time(np.arange(self.pieces, dtype=float))

    def _time(self, place: Array) -> Array:
        return _CLOCK_SHIFT * np.expm1(self.width * place)

    def interpolation(self, times: Array) -> Array:
        """(times, nodes)."""
        place, degree = np.log1p(times / _CLOCK_SHIFT) / self.width, len(self.points) - 1
        piece = np.minimum(place.astype(int), self.pieces - 1)
        basis = legendre.legvander(2 * (place - piece) - 1, degree) @ np.linalg.inv(
            legendre.legvander(self.points, degree)
        )
        return (np.eye(self.pieces)[piece][:, :, None] * basis[:, None]).reshape(len(times), -1)


class Legs:
    """Values (dates) per unit notional in the states (N, dates), for claims with the given maturities.

    `fine` doubles the nodes. Without it, a spread is good to about 0.02 bp.
    """

    def __init__(self, dynamics: Defaultable, states: Tensor, maturities: Sequence[float], fine: bool = False) -> None:
        self.dynamics, self.states, self.fine = dynamics, states, fine
        self.rule = TimeRule(max(maturities), fine)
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
        if shift := self.dynamics.shift:
            survived *= pt.exp(-shift.exponent([maturity]))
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
        times, shift = np.r_[observed, leg.paid, terms.settlement], self.dynamics.shift
        logs = self.dynamics.log_discount(times, self.states) - (
            pt.as_tensor(shift.rate(times))[:, None] if shift else 0
        )
        due = self.coupons(observed, np.diag(leg.accruals)) * pt.exp(logs[ends:-1] - logs[:ends])
        return protection, due.sum(axis=0) + pt.dot(accrued, self._defaulting), pt.exp(logs[-1])

    def _weights(self, times: Array, amounts: TensorLike) -> Tensor:
        """The fixed curve and the shifts have kinks, so they go into the weights and not into what is interpolated."""
        amounts = amounts * np.exp(-self.dynamics.curve_exponent(times))
        if shift := self.dynamics.shift:
            amounts = pt.exp(-shift.exponent(times)) * amounts
        return amounts @ self.rule.interpolation(times)

    def _integral(self, ends: Array, starts: Array | None = None) -> Tensor:
        """The weights (2, nodes) of ∫f dt and ∫f·(time since the period began) dt, over periods with these ends."""
        kinks = np.r_[self.rule.edges, np.arange(0, ends[-1], 0.5), [knot for knot, _ in self.dynamics.curve]]
        if shift := self.dynamics.shift:
            kinks = np.r_[kinks, shift.knots]
        cuts = np.unique(np.r_[ends, kinks[kinks < ends[-1]]])
        points, weights = legendre.leggauss(10)
        half = np.diff(cuts)[:, None] / 2
        times, lengths = (cuts[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
        elapsed = times - (np.r_[0, ends] if starts is None else starts)[np.searchsorted(ends, times)]
        amounts = np.array([lengths, lengths * elapsed])
        if not shift:
            return self._weights(times, amounts)
        return self._weights(
            times, pt.stack([amounts, shift.intensity(times) * amounts], axis=1).reshape((4, -1))
        ).reshape((2, -1))

    def _affine(self, coefficients: Tensor) -> Tensor:
        return pt.dot(coefficients[:, 1:], self.states) + coefficients[:, :1]

    def _discounted(self, coefficients: Tensor, places: ArrayLike | None = None) -> Tensor:
        """exp(−A − B·x) under any lower bound. Its rows are at those places among the times, by default the nodes."""
        if not self.dynamics.bound:
            return pt.exp(self._affine(-coefficients))
        rows = np.arange(len(self.rule.nodes)) if places is None else places
        return pt.exp(self._affine(-coefficients) + self._log_bound_ratio[rows])

    @cached_property
    def _log_bound_ratio(self) -> Tensor:
        return self.dynamics.log_bound_ratio(self._times, self.states)

    @cached_property
    def _plain(self) -> Tensor:
        return self.dynamics.default_transform(self._times)[:, 0]

    @cached_property
    def _surviving(self) -> Tensor:
        return self._discounted(self._plain[0, : len(self.rule.nodes)])

    @cached_property
    def _defaulting(self) -> Tensor:
        return self._at_default(self._surviving * self._affine(self._plain[1, : len(self.rule.nodes)]), self._surviving)

    def _at_default(self, with_intensity: Tensor, without: Tensor) -> Tensor:
        return pt.concatenate([with_intensity, without]) if self.dynamics.shift else with_intensity

    def _recovered(self, weights: Tensor) -> Tensor:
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
            recovered = model.recovery * self._discounted(parts[0])
            return self._at_default(recovered * self._affine(parts[1]), recovered)
        step, count = (0.25, 17) if self.fine else (0.36, 10)
        u, log_odds = step * (np.arange(count) + 0.5), pt.log(model.recovery / (1 - model.recovery))
        parts = model.default_transform(nodes, model.recovery_loading, u).reshape((4, -1, 1 + model.factors))
        angle = np.repeat(u, len(nodes))[:, None] * log_odds - self._affine(parts[2])
        wave = self._affine(parts[1]) * pt.sin(angle) + self._affine(parts[3]) * pt.cos(angle)
        weights = np.kron(step / np.sinh(np.pi * u), np.eye(len(nodes)))
        size = self._discounted(parts[0], np.tile(np.arange(len(nodes)), count))
        return self._defaulting / 2 + self._at_default(
            pt.dot(weights, size * wave), pt.dot(weights, size * pt.sin(angle))
        )
