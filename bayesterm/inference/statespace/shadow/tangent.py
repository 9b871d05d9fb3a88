"""A shadow-rate model's rates as linear in the state, date by date. This only places and scales the sampled states.

Each forward rate's excess over the bound, ω·g(z), is replaced by its tangent plane Φ(z)·(shadow forward − bound) +
φ(z)·ω. The quotes fix the curve and hence z, so one plane a date serves all likely parameters.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtr

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.dynamics.shadow.bound import LowerBound, Nodes
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.linearised import bootstrapped, fill_gaps

_USUAL_VOLATILITY, _LOWEST_SCORE, _TOLERANCE, _USUAL_GROWTH = 0.007, -1.5, 0.003, 0.3
_GROWTHS = np.array([-1.2, 0.0, 2.0])
"""The changes in log ω, in units of the usual one, at which a plane is exact."""


def _normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _excess(z: Array) -> Array:
    return z * ndtr(z) + _normal_density(z)


def _score(excess: Array, lowest: float) -> Array:
    """The z, no lower than that, whose g(z) is the excess."""
    grid = np.linspace(lowest, 6, 600)
    inside = np.interp(np.log(np.maximum(excess, 1e-300)), np.log(_excess(grid)), grid)
    return np.where(excess > grid[-1], excess, inside)


@dataclass(frozen=True, eq=False)
class Anchor:
    """Where the planes touch.

    z (nodes, dates), ω (nodes), the bound, and the rates' residuals (rates, dates).
    """

    scores: Array
    sd: Array
    level: Array | float
    residuals: Array
    rough: bool = False


class Tangents:
    """The panel's rates, which are its columns at `places`, move by `weights` (rates, nodes, dates) times the forwards.

    Those weights hold at the curves that are bootstrapped from the quotes, which need no model.
    """

    def __init__(self, panel: Panel, bound: LowerBound) -> None:
        self.places, self.bound = np.flatnonzero([column.kind in RATE_KINDS for column in panel.columns]), bound
        schedule = Schedule([panel.columns[j] for j in self.places])
        self.nodes, self._quotes = Nodes(schedule.times), fill_gaps(panel, self.places)
        curves, times = bootstrapped(schedule, self._quotes), schedule.times
        rates = schedule.rates(curves)
        slopes = [(rates - schedule.rates(curves + step[:, None])) / 1e-6 for step in 1e-6 * np.eye(len(times))]
        self.weights = np.einsum("jmt,jk->mkt", slopes, self.nodes.weights)
        by_period = np.diff(-curves, axis=0, prepend=0) / np.diff(times, prepend=0)[:, None]
        self._forwards = by_period[np.searchsorted(times, self.nodes.years)]
        self.law = bound.forward_law(self.nodes.years)

    def rough_anchor(self) -> Anchor:
        """From the quotes alone, at a usual volatility. An estimated bound is taken as zero, or the lowest quote."""
        level = self.bound.level if isinstance(self.bound.level, np.ndarray) else min(0.0, self._quotes.min())
        sd = _USUAL_VOLATILITY * np.sqrt(self.nodes.years)[:, None]
        above = (self._forwards - level) / sd
        z = _score(above, _LOWEST_SCORE)
        residuals = (self.weights * (np.minimum(above - _excess(z), 0) * sd)).sum(axis=1)
        return Anchor(z, sd[:, 0], level, residuals, rough=True)

    def loading(self, shares: Tensor) -> Tensor:
        """(rates, N, dates), for shares that are a graph."""
        through = self.law.loading.T[:, :, None] * shares
        return pt.stack([(through * weights).sum(axis=1) for weights in self.weights])

    def plane(self, anchor: Anchor) -> tuple[Tensor, Tensor]:
        """The gap (rates, dates) ≈ loading (rates, N, dates)·x, and that loading.

        As ω grows, the same forward rate has a lower z and a flatter plane. Φ and φ follow that as polynomials in
        log ω, unless the anchor is rough. The slopes move in few dimensions, so their principal components stand for
        them.
        """
        intercept, loading, sd = self.law.intercept, self.law.loading, self.law.sd(None)[:, 0]
        level, z = self.bound.level, anchor.scores
        growths, growth = np.zeros(1) if anchor.rough else _GROWTHS, pt.log(sd / anchor.sd) / _USUAL_GROWTH
        moved = np.array([_score(_excess(z) * np.exp(-_USUAL_GROWTH * g), -7.0) if g else z for g in growths])
        coefficients = np.linalg.inv(np.vander(growths, increasing=True))
        cells = np.stack([np.tensordot(coefficients, part, 1) for part in (ndtr(moved), _normal_density(moved))])
        powers = pt.stack([pt.ones_like(growth), growth, growth**2][: len(growths)])[..., None]
        excess, gaps, rows = z * anchor.sd[:, None], [], []
        for weights, residuals in zip(self.weights, anchor.residuals, strict=True):
            slopes = (weights * cells).reshape(-1, z.shape[1])
            shapes, sizes, scores = np.linalg.svd(slopes, full_matrices=False)
            kept = sizes > _TOLERANCE * sizes[0]
            shapes, scores = shapes[:, kept] * sizes[kept] * slopes.any(axis=1)[:, None], scores[kept]
            shares, heights = shapes.reshape(*cells.shape[:3], -1)
            steady, through = shares[0], (powers * shares).sum(axis=0)
            moves = pt.dot(intercept, through) + pt.dot(sd, (powers * heights).sum(axis=0)) - anchor.sd @ heights[0]
            fixed = residuals + (steady @ scores * excess).sum(axis=0) + weights.sum(axis=0) * (anchor.level - level)
            gaps.append(fixed + pt.dot(through.sum(axis=0), scores) * level - pt.dot(moves, scores))
            rows.append(pt.dot(pt.dot(loading.T, through), scores))
        return pt.stack(gaps), pt.stack(rows)
