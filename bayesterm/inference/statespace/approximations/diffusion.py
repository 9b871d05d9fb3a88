"""A general diffusion, whose quotes bend with the state. They are linearised at each date's own state."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.statespace.approximations.contract import Approximation, Moves, Tangent
from bayesterm.inference.statespace.density import JointDensity
from bayesterm.numerics.linalg import inverse, matmul, matvec, solve, transpose
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.interpolant import Interpolant
from bayesterm.pricing.linearised import fill_gaps

_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class NonlinearDynamics(Approximation):
    """In the interpolant's coordinates z, the quotes are a line with slopes H, plus terms of higher degree.

    Ridge least squares on H turns them into z + bend(z), whose slope J is by date. So the quotes' slopes are about H·J,
    and J stays regular along a factor that no quote measures.
    """

    @staticmethod
    def applies(model: JointDensity) -> bool:
        return model.interpolant is not None

    @property
    def _curve(self) -> Interpolant:
        return cast(Interpolant, self.model.interpolant)

    @cached_property
    def _least_squares(self) -> tuple[Tensor, Tensor, Tensor]:
        """H (columns, N), the gain (N, columns), and the bend's weights (N, monomials)."""
        n, curve = self.model.factors, self._curve
        loading = curve.weights[:, 1 : 1 + n] / curve.half.T
        scaled = loading.T * self.model.values.error_sd**-2
        gain = solve(pt.dot(scaled, loading) + np.eye(n) / curve.half**2, scaled, n, len(self.model.seen))[0]
        return loading, gain, pt.dot(gain, curve.weights) * (np.arange(len(curve.powers)) > n)

    def _jacobian(self, logs: Tensor) -> Tensor:
        slopes = pt.tensordot(self._curve.slopes(self._least_squares[2]), self._curve.monomials(logs), axes=1)
        return slopes + np.eye(self.model.factors)[..., None]

    @cached_property
    def start(self) -> Tensor:
        """The states that fit their own dates' quotes: Newton's method on z + bend(z) = the least-squares estimate."""
        (_, gain, bend), curve, n = self._least_squares, self._curve, self.model.factors
        quotes = fill_gaps(self.model.panel, np.arange(len(self.model.seen)))
        estimate = curve.middle + pt.dot(gain, quotes - curve.weights[:, :1])
        logs = _shortened(estimate - curve.middle, curve.half) + curve.middle
        for _ in range(_NEWTON_STEPS):
            jacobian, miss = self._jacobian(logs), estimate - logs - pt.dot(bend, curve.monomials(logs))
            covariance = inverse(matmul(transpose(jacobian), jacobian) + 1e-5 * np.eye(n)[..., None], n)[0]
            logs += _shortened(matvec(covariance, matvec(transpose(jacobian), miss)), curve.half)
        return curve.dynamics.equation.levels(logs)

    def moves(self, moves: Moves, steps: Array, previous: Tensor) -> Moves:
        """The affine stand-in's mean, with the diffusion's own covariance after the first date."""
        if np.isinf(steps).any():
            return moves
        yearly = self._curve.dynamics.equation.coefficients(previous)[1]
        return Moves.of(moves.intercept, moves.persistence, yearly * steps, self.model.factors)

    def tangent(self, tangent: Tangent, path: Tensor, guessed: bool) -> Tangent:
        equation = self._curve.dynamics.equation
        mixing = self._jacobian(equation.logs(path)) * equation.log_slopes(path)[None]
        return Tangent(tangent.targets, self._least_squares[0], mixing=mixing).through(path, self.model.residuals(path))


def _shortened(step: Tensor, half: Tensor) -> Tensor:
    """A step, shortened smoothly if it is long beside the box, outside which the polynomials mean nothing."""
    return step / pt.sqrt(1 + (step / (1.5 * half)) ** 2)
