"""Pieces of the Dai-Singleton families' reparameterisations. Log Jacobians hold up to a constant."""

import math

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.stationarity import lyapunov
from bayesterm.inference.priors.constraints import scatter
from bayesterm.numerics.linalg import cholesky, solve
from bayesterm.numerics.types import Tensor, TensorLike

USUAL_SPEEDS = np.array([0.04, 0.4, 1.2, 4.0])
"""Usual speeds of mean reversion under Q, per year."""

MEAN_SPREAD = 0.05
"""How far the short rate's long-run mean may well lie from the reference rate."""


class CoordinateReader:
    """Hands out a reparameterisation's coordinates in turn as quantities, and sums the log Jacobian.

    The arguments of each call may depend on what was read before. Their shapes must broadcast to `shape`.
    """

    def __init__(self, u: Tensor) -> None:
        self.u, self.used, self.log_jacobian = u, 0, pt.zeros(())

    def scale_jacobian(self, factor: Tensor, power: TensorLike = 1.0) -> None:
        """Account for a step that multiplies volume by the product of |factor|^power."""
        self.log_jacobian += (power * pt.log(pt.abs(factor))).sum()

    def real(self, centre: TensorLike, scale: TensorLike, shape: tuple[int, ...] = ()) -> Tensor:
        first, self.used = self.used, self.used + math.prod(shape)
        if isinstance(scale, pt.TensorVariable):
            self.scale_jacobian(scale * np.ones(shape))
        return centre + scale * (self.u[first : self.used].reshape(shape) if shape else self.u[first])

    def positive(self, median: TensorLike, spread: TensorLike = 1.0, shape: tuple[int, ...] = ()) -> Tensor:
        value = median * pt.exp(self.real(0.0, spread, shape))
        self.scale_jacobian(value)
        return value

    def signed(self, centre: TensorLike, knee: float, spread: float, shape: tuple[int, ...] = ()) -> Tensor:
        """knee·sinh: linear within about ±knee, and like a logarithmic coordinate beyond."""
        growth = (centre + (centre**2 + knee**2) ** 0.5) / knee * pt.exp(self.real(0.0, spread, shape))
        self.scale_jacobian(growth + 1 / growth)
        return knee * (growth - 1 / growth) / 2

    def floored(self, value: Tensor, knee: TensorLike) -> Tensor:
        """A real value bent to stay positive."""
        self.log_jacobian -= pt.softplus(-value / knee).sum()
        return knee * pt.softplus(value / knee)

    def any_speed(self) -> Tensor:
        """A speed under Q of either sign, which a random start puts near any of the usual ones."""
        return self.signed(0.3, 0.15, 2.5)

    def root(self, n: int, median: TensorLike) -> Tensor:
        """A lower Cholesky factor (n, n), by its diagonal and the ratios of each row to that."""
        diagonal = self.positive(median, 0.7, (n,))
        self.scale_jacobian(diagonal, np.arange(n))
        return diagonal[:, None] * self._unit_triangle(n)

    def _unit_triangle(self, n: int) -> Tensor:
        if n == 1:
            return pt.ones((1, 1))
        return np.eye(n) + scatter(self.signed(0.0, 1.0, 1.0, (n * (n - 1) // 2,)), np.tri(n, k=-1, dtype=bool))

    def turned_root(self, n: int) -> tuple[Tensor, Tensor]:
        """Loadings L (n, n) with positive trailing minors, by a triangular root C of L·Lᵀ and a rotation; and C."""
        root, unit = self.root(n, 0.008), self._unit_triangle(n).T
        lengths = cholesky(pt.dot(unit, unit.T), n)
        self.scale_jacobian(pt.diagonal(root), np.arange(n)[::-1])
        self.scale_jacobian(pt.diagonal(lengths), 1 - 2 * (n - np.arange(n)))
        return pt.dot(root, solve(lengths, unit, n, n)[0])[::-1, ::-1], root[::-1, ::-1]

    def initial_distance(self) -> Tensor:
        """Of a square-root factor from zero, in yearly volatilities."""
        return self.signed(4.0, 1.5, 1.0)

    def distance(self, start: Tensor, speed: Tensor, drift_q: Tensor) -> tuple[Tensor, Tensor]:
        """(a, b): a square-root factor's drift at zero, and its distance from zero, on the line a = speed·b + drift_q.

        b is the `initial_distance` start, bent to stay on the part of that line where a > 0, whatever the speed's sign.
        """
        room = (speed * start + drift_q) / pt.abs(speed)
        return pt.abs(speed) * self.floored(room, 0.7), start + pt.sign(speed) * 0.7 * pt.softplus(-room / 0.7)

    def reference_drifts(self, speed: Tensor, effect: Tensor, size_squared: Tensor) -> tuple[Tensor, Tensor]:
        """The drifts under Q at the reference state of a square-root factor, d, and of the remaining level, e.

        The curve fixes speed·e + effect·d, which is the coordinate. The slower of the two takes the greater part.
        """
        scale = pt.sqrt(speed**2 + 0.1)
        share = scale * self.real(0.002, 0.002) / (effect**2 + speed**2 * size_squared)
        self.scale_jacobian(scale)
        return share * effect, share * speed * size_squared

    def units(self, distance: Tensor, loadings: int) -> Tensor:
        """ρ such that a factor x of unit volatility near that distance from zero is Y/ρ, where dY has variance Y.

        It accounts for turning x's drift at zero and that many `loadings` on x into those of Y.
        """
        scale = pt.sqrt(distance**2 + 2)
        self.refuse_far(scale)
        self.scale_jacobian(scale, 1 - loadings)
        self.scale_jacobian(1 + (distance / scale) ** 2)
        return scale

    def refuse_far(self, distance: Tensor) -> None:
        """Reject a factor over 10,000 volatilities from zero, where rounding makes false maxima of the density."""
        self.log_jacobian += pt.switch(distance < 1e4, 0.0, -np.inf).sum()

    def level_drift(self, *held: tuple[Tensor, Tensor, TensorLike]) -> Tensor:
        """The level's drift w under P. A sample holds it near zero, and each (a, b, s) holds a + b·w within about ±s.

        Together they set its centre and scale, which takes out the funnel where b/s grows.
        """
        precision = 0.004**-2 + sum((slope / spread) ** 2 for _, slope, spread in held)
        centre = -sum(offset * slope / spread**2 for offset, slope, spread in held) / precision
        return self.real(centre, 1 / pt.sqrt(precision))

    def stable(self, n: int) -> tuple[Tensor, Tensor]:
        """A stable K (n, n), by its skew part and the root R of its stationary precision under unit shocks; and R."""
        root = self.root(n, 1.0)
        skew = pt.zeros((1, 1))
        if n > 1:
            half = scatter(self.real(0.0, 0.5, (n * (n - 1) // 2,)), np.tri(n, k=-1, dtype=bool))
            skew = half - half.T
        variance = solve(pt.dot(root, root.T), np.eye(n), n, n)[0]
        turned = pt.dot(skew, variance)
        symmetric, log_volume = lyapunov(variance, np.eye(n) - turned - turned.T, n)
        self.log_jacobian += lyapunov(symmetric + skew, np.eye(n), n)[1] - log_volume
        self.scale_jacobian(pt.diagonal(root), -n - 2 - np.arange(n))
        return symmetric + skew, root


def other_speeds(speed: Tensor, count: int) -> Tensor:
    """The first `count` usual speeds that `speed` leaves free, so that random starts cover them all."""
    low, high = USUAL_SPEEDS[:count], USUAL_SPEEDS[1 : count + 1]
    middle = (low + high) / 2
    return low + (high - low) * pt.sigmoid(6 * (1 - speed / middle))
