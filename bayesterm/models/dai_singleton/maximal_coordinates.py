"""Identified coordinates for a maximal Am(N) model, with m square-root factors Y and n = N − m Gaussian ones.

The cross-section fixes the speeds under Q and one drift constant; the weekly changes fix the shocks' covariance at a
usual state; and neither says much about the rest. So the Gaussian factors are taken in a basis z that no rotation
changes (as in Joslin, Singleton and Zhu, 2011), and each Y in units x of unit volatility at a reference state,
where the short rate is the reference rate. Distances from zero, shares of variance and drifts under P come last.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.priors.constraints import scatter
from bayesterm.models.dai_singleton.coordinate_parts import MEAN_SPREAD, USUAL_SPEEDS, CoordinateReader, other_speeds
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Tensor


@dataclass
class Frame:
    """r = delta0 + delta·Y + z[-1]. Under P, dY = kappa·(theta − Y) dt + √Y dW and

    dz = (feed·(Y − theta) − reversion·z) dt + shocks·diag(√(1 + beta·Y)) dW.

    `speeds` are the n numbers that make `reversion_q`. `risk_root` and `risk_gaussian` are the prices of risk.
    """

    delta0: Tensor = None
    delta: Tensor = None
    kappa: Tensor = None
    theta: Tensor = None
    risk_root: Tensor = None
    speeds: Tensor = None
    reversion: Tensor = None
    reversion_q: Tensor = None
    feed: Tensor = None
    feed_q: Tensor = None
    shocks: Tensor = None
    beta: Tensor = None
    risk_gaussian: Tensor = None


def read_frame(
    read: CoordinateReader, m: int, n: int, reference: float, cascade: bool, essential: bool = False
) -> Frame:
    """The log Jacobian is that of the map onto the fields, with `speeds` for `reversion_q`.

    cascade: the Gaussian speeds under Q are real, and each z reverts to the one before it.
    essential: `reversion` and `feed` are free. If not, `feed_q` and `reversion` follow from the others.
    """
    return _Steps(read, m, n, reference).run(cascade, essential)


class _Steps:
    def __init__(self, read: CoordinateReader, m: int, n: int, reference: float) -> None:
        self.read, self.m, self.n, self.frame = read, m, n, Frame(delta0=reference)
        self.first = np.eye(max(n, 1))[0]

    def run(self, cascade: bool, essential: bool) -> Frame:
        m, n, self.cascade = self.m, self.n, cascade
        self.start: Tensor = self.read.initial_distance() if m else None
        if m == 1:
            speeds = self.read.any_speed().reshape((1, 1))
            if n:
                self._gaussian_speeds(other_speeds(speeds[0, 0], n), 0.7)
        elif m and n == 1:
            self._gaussian_speeds(np.array([0.3]), 2.5)
            speeds = self._root_speeds(other_speeds(self.frame.speeds[0], m))
        else:
            if n:
                self._gaussian_speeds(USUAL_SPEEDS[m : m + n], 1.0)
            speeds = self._root_speeds(USUAL_SPEEDS[:m]) if m else None
        if m:
            self._square_roots(speeds)
        else:
            self.level_drift = self.read.real(0.001, 0.002)
        if self.n:
            self._gaussian_shocks()
            self._gaussian_drifts(essential)
        return self.frame

    def _gaussian_speeds(self, usual: Tensor, spread: float) -> None:
        """Without `cascade` the matrix has Schwarz's form, which covers every stable one, complex speeds too."""
        n, frame = self.n, self.frame
        if self.cascade:
            pattern = np.eye(n) - np.eye(n, k=-1)
            speeds = pt.cumsum(self.read.positive(pt.dot(pattern, usual), spread, (n,)))
        else:
            speeds = self.read.positive(pt.as_tensor(usual)[-1].set(usual.sum()), spread, (n,))
            pattern = np.eye(n, k=1) - np.eye(n, k=-1) + np.diag(self.first[::-1])
        frame.speeds, frame.reversion_q = speeds, speeds[:, None] * pattern
        self.lasting = solve(frame.reversion_q, np.eye(n), n, n)[0][-1]  # the long-run effect on r of each z's drift
        self.read.scale_jacobian(self.lasting[0])

    def _root_speeds(self, usual: Tensor) -> Tensor:
        """The Y's matrix under Q in units x, with a rising diagonal. The coordinates are nearly its eigenvalues."""
        m, read = self.m, self.read
        off = ~np.eye(m, dtype=bool)
        ties = scatter(read.positive(0.1, 1.5, (m * (m - 1),)), off)
        eigenvalues = pt.cumsum(read.signed(pt.dot(np.eye(m) - np.eye(m, k=-1), usual), 0.1, 0.7, (m,)))
        # A factor far from zero is nearly constant, so what it feeds another is part of that one's drift at zero.
        total = read.positive(2.5 * usual[1:], 1.0, (m - 1,))
        steady = pt.sqrt(self.start**2 + 1)
        split = 1 + steady * ties[1:, 0] * pt.sqrt((eigenvalues[1:] - eigenvalues[0]) ** 2 + 0.01) / total
        ties, self.inflow = ties[1:, 0].set(ties[1:, 0] / split), total / split
        read.scale_jacobian(split, -2.0)
        repulsion = (pt.sqrt(1 + 4 * ties * ties.T) - 1) / 2
        diagonal, log_volume = solve(np.eye(m) * (1 + repulsion.sum(axis=1)) - repulsion, eigenvalues, m, 1)
        increments = read.floored(diagonal[1:, 0] - diagonal[:-1, 0], 0.03)
        diagonal = pt.cumsum(pt.concatenate([diagonal[0], increments]))
        scale = pt.sqrt((diagonal[:, None] - diagonal) ** 2 + 0.01)
        read.log_jacobian -= log_volume
        read.scale_jacobian(scale, off)
        return np.eye(m) * diagonal - ties * scale

    def _square_roots(self, speeds: Tensor) -> None:
        m, n, read, frame = self.m, self.n, self.read, self.frame
        loadings = read.real(0.0 if n else 0.005, 0.01, (1 + n, m))
        # At the reference state the faster factors are at rest under Q, so they are rest + follow·x[0].
        rest, follow, inflow = pt.zeros(m), pt.ones(1), pt.zeros(0)
        if m > 1:
            inflow = self.inflow
            both = solve(speeds[1:, 1:], pt.stack([inflow, -speeds[1:, 0]], axis=1), m - 1, 2)[0]
            rest, follow = rest[1:].set(both[:, 0]), pt.concatenate([follow, both[:, 1]])
        speed, effects = pt.dot(speeds[0], follow), pt.dot(loadings, follow)
        effect = (effects[0] + pt.dot(self.lasting, effects[1:])) / self.lasting[0] if n else effects[0]
        root_drift, self.level_drift = read.reference_drifts(speed, effect, (effects**2).sum() if n else 0.0)
        slowest, distance = read.distance(self.start, speed, root_drift + pt.dot(speeds[0], rest))
        distances = rest + follow * distance
        scale = self.scale = read.units(distances, 1 + n)
        self.place, inflow = scale * distances, scale * pt.concatenate([slowest[None], inflow])
        frame.delta, frame.feed_q = loadings[0] / scale, loadings[1:] / scale
        frame.delta0 -= pt.dot(frame.delta, self.place)
        self._root_drifts(speeds * scale[:, None] / scale, inflow)

    def _root_drifts(self, speeds: Tensor, inflow: Tensor) -> None:
        """Any positive means under P give a stationary process."""
        frame, eye, usual = self.frame, np.eye(self.m), self.scale**2
        ties = speeds * (eye - 1)
        flow = inflow + pt.dot(ties, usual)
        frame.theta = self.read.positive(usual, 1 / pt.sqrt(1 + 2 * flow + 5 * flow**2 / usual), (self.m,))
        diagonal = (inflow + pt.dot(ties, frame.theta)) / frame.theta
        self.read.scale_jacobian(frame.theta, -1.0)
        frame.kappa, frame.risk_root = eye * diagonal - ties, pt.diagonal(speeds) - diagonal

    def _gaussian_shocks(self) -> None:
        """The covariance at the reference state, a rotation, and each shock's variance from the Y's over its own."""
        m, n, read, frame = self.m, self.n, self.read, self.frame
        if not m:
            frame.shocks = self.root = read.root(n, 0.01)
            self.variances = np.ones(n)
            return
        shocks, self.root = read.turned_root(n)
        odds = pt.cumsum(read.positive(0.7, 1.5, (n, 1)), axis=0)
        if m > 1:
            odds = pt.concatenate([odds, read.positive(0.7, 1.5, (n, m - 1))], axis=1)
        self.variances = 1 + odds.sum(axis=1)
        frame.beta, frame.shocks = odds / self.scale**2, shocks / pt.sqrt(self.variances)
        read.scale_jacobian(self.scale, -2 * n)
        read.scale_jacobian(self.variances, -n / 2)

    def _gaussian_drifts(self, essential: bool) -> None:
        m, n, read, frame = self.m, self.n, self.read, self.frame
        undo, log_volume = solve(frame.shocks, np.eye(n), n, n)
        read.log_jacobian -= log_volume
        # Under Q, the drift of z at (Y, z) = (theta, its reference value).
        drift_q = self.level_drift * self.first + (pt.dot(frame.feed_q, frame.theta - self.place) if m else 0.0)
        if essential:
            frame.risk_gaussian = pt.dot(undo, self._free_drifts(drift_q))
            return
        at_mean = 1 + pt.dot(frame.beta, frame.theta) if m else 1.0
        # With w the drift under P at the reference state, z's mean lies reversion⁻¹·(drift_q + carry·premium) above it.
        premium: Tensor = -self.level_drift * self.first
        if n > 1:
            premium += pt.concatenate([[0.0], read.real(0.0, 0.004, (n - 1,))])
        carry = pt.dot(frame.shocks * (at_mean / self.variances), undo)
        mean_offset, slopes = pt.dot(self.lasting, drift_q), pt.dot(self.lasting, carry)
        roots = pt.dot(frame.delta, frame.theta - self.place) if m else 0.0
        held = [(roots + mean_offset + pt.dot(slopes, premium), slopes[0], MEAN_SPREAD)]
        if self.cascade and m == 1:
            # In the Ar form, feed[0] is a shock loading times the gap between two speeds under P, which may close.
            effects = pt.dot(frame.shocks[0] * frame.beta[:, 0] / self.variances, undo)
            spread = 0.005 * (frame.kappa[0, 0] - frame.speeds[0]) / self.scale[0]
            held.append((frame.feed_q[0, 0] + pt.dot(effects, premium), effects[0], spread))
        premium += self.first * read.level_drift(*held)
        read.scale_jacobian(self.variances, -1.0)
        frame.delta0 += mean_offset + pt.dot(slopes, premium)
        frame.risk_gaussian, frame.reversion = pt.dot(undo, premium) / self.variances, frame.reversion_q
        if m:
            frame.feed = frame.feed_q + pt.dot(frame.shocks * frame.risk_gaussian, frame.beta)

    def _free_drifts(self, drift_q: Tensor) -> Tensor:
        """Set the essentially affine drift under P. Returns its constant less that under Q."""
        m, n, read, frame = self.m, self.n, self.read, self.frame
        reversion, root = read.stable(n)
        frame.reversion = solve(self.root.T, pt.dot(self.root, reversion).T, n, n)[0].T
        mean = pt.dot(self.root, solve(root.T, read.real(0.0, 1.0, (n,)), n, 1)[0][:, 0])
        read.scale_jacobian(pt.diagonal(self.root) / pt.diagonal(root))
        read.log_jacobian += solve(frame.reversion_q, self.first, n, 1)[1]
        frame.delta0 += mean[-1]
        constant = pt.dot(frame.reversion_q, mean) - drift_q
        if not m:
            return constant
        frame.feed = read.real(0.0, 0.005 / self.scale, (n, m))
        return constant + pt.dot(frame.feed_q - frame.feed, frame.theta)
