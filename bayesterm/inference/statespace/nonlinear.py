"""The state space of a general diffusion, whose quotes bend with the state."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.dynamics.transition import Transition
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.linalg import inverse, matmul, matvec, solve, transpose
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.interpolant import Interpolant, least_width
from bayesterm.pricing.linearised import fill_gaps
from bayesterm.pricing.quotes import linearise

_NEWTON_STEPS, _USUAL_ERROR = 2, 1e-3


class NonlinearSpace(StateSpace):
    """The likelihood takes its quotes from an `Interpolant`. The whitening linearises that at each date's own state."""

    dynamics: Diffusion

    @cached_property
    def interpolant(self) -> Interpolant:
        return Interpolant(self.dynamics, self.panel.columns, self._rough_states())

    def _rough_states(self) -> Tensor:
        """Ridge least squares on the process linearised at its centre, and again at the mean of what that gives."""
        dynamics, n, width = self.dynamics, self.factors, least_width(self.dynamics)
        states = pt.as_tensor(dynamics.centre)[:, None]
        for _ in range(2):
            around = states.mean(axis=1, keepdims=True)
            linear = linearise(dynamics.tangent(around[:, 0]), self.panel)
            precision = pt.dot(linear.loading.T, linear.loading) + np.eye(n) * (_USUAL_ERROR / 50 / width) ** 2
            gain = solve(precision, linear.loading.T, n, len(self.seen))[0]
            states = around + pt.dot(gain, linear.centred - pt.dot(linear.loading, around))
            states = self._floored(states, around / 5)
        return states

    def _floored(self, states: Tensor, margin: Tensor) -> Tensor:
        """The positive factors bent away from zero, within about `margin` (N, 1) of it."""
        bent = {i: (states[i] + pt.sqrt(states[i] ** 2 + margin[i] ** 2)) / 2 for i in self.dynamics.positive}
        return pt.stack([bent.get(i, states[i]) for i in range(self.factors)])

    def anchored(self, values: Sequence[np.ndarray]) -> StateSpace:
        return self

    def residuals(self, states: Tensor) -> Tensor:
        return (np.nan_to_num(self.panel.values.T) - self.interpolant(states)) * self.seen

    @cached_property
    def loglik(self) -> Tensor:
        """The quasi-likelihood: Laplace's method around the smoothed states."""
        zero = np.zeros((self.factors, self.dates))
        return self.whitened_density(zero) + zero.size * np.log(2 * np.pi) / 2

    @cached_property
    def _linearisation(self) -> tuple[Tensor, Tensor, Tensor]:
        """States (N, dates) that fit their own dates' quotes, and there the quotes' slopes H·J.

        H (M, N) holds the slopes in the middle of the interpolant's box. J (N, N, dates) is the slope of what ridge
        least squares on H would find, so it stays regular along a factor that no quote measures.
        """
        n, curve, dynamics = self.factors, self.interpolant, self.dynamics
        loading = curve.weights[:, 1 : 1 + n] / curve.half.T
        scaled = loading.T * self.values.error_sd**-2
        gain = solve(pt.dot(scaled, loading) + np.eye(n) / curve.half**2, scaled, n, len(self.seen))[0]
        bend = pt.dot(gain, curve.weights) * (np.arange(len(curve.powers)) > n)
        first = curve.middle + pt.dot(gain, fill_gaps(self.panel, np.arange(len(self.seen))) - curve.weights[:, :1])
        logs, slopes, eye = (
            _held(first - curve.middle, curve.half) + curve.middle,
            curve.slopes(bend),
            np.eye(n)[..., None],
        )
        for step in range(_NEWTON_STEPS + 1):
            monomials = curve.monomials(logs)
            tilt = pt.tensordot(slopes, monomials, axes=1) + eye
            if step < _NEWTON_STEPS:
                spread = inverse(matmul(transpose(tilt), tilt) + 1e-5 * eye, n)[0]
                logs += _held(
                    matvec(spread, matvec(transpose(tilt), first - logs - pt.dot(bend, monomials))), curve.half
                )
        states = dynamics.levels(logs)
        return states, loading, tilt * dynamics.log_slopes(states)[None]

    @cached_property
    def _gaussian_moves(self) -> tuple[Transition, Tensor, Tensor]:
        """The affine stand-in's mean, with the diffusion's own covariance at the date before."""
        distinct, step_of = np.unique(self.steps, return_inverse=True)
        law, first = self.dynamics.affine.transition(distinct), np.isinf(self.steps)
        yearly = self.dynamics.coefficients(self.earlier(self._linearisation[0]))[1]
        covariance = pt.concatenate([law.covariance[:, :, 0, -1:], yearly[..., 1:] * self.steps[~first]], axis=-1)
        return law.take(step_of), *inverse(covariance, self.factors)

    @cached_property
    def information(self) -> Information:
        states, loading, tilt = self._linearisation
        rough = self.residuals(states)
        flat = self.errors.information(loading, rough + pt.dot(loading, matvec(tilt, states)), rough)
        back, lagged = transpose(tilt), flat.subdiagonal
        if isinstance(lagged, pt.TensorVariable):
            lagged = matmul(back, matmul(lagged, tilt[..., np.maximum(np.arange(self.dates) - 1, 0)]))
        own = matmul(back, matmul(flat.diagonal, tilt))
        return self.prior_information + Information(own, lagged, matvec(back, flat.linear))


def _held(step: Tensor, half: Tensor) -> Tensor:
    """A step, shortened smoothly if it is long beside the box, outside which the polynomials mean nothing."""
    return step / pt.sqrt(1 + (step / (1.5 * half)) ** 2)
