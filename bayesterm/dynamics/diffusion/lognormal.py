"""A diffusion's law after a step, matched to its approximate conditional mean and covariance.

A positive factor is lognormal and any other normal, each with that mean and variance. Their normal scores have the
correlations of that covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.diffusion.equation import Equation
from bayesterm.numerics.linalg import cholesky, decorrelate, matvec
from bayesterm.numerics.types import Array, Indices, Tensor


@dataclass(frozen=True, eq=False)
class LognormalTransition:
    """As graphs, with one of `steps` for each column of the states (N, count)."""

    equation: Equation
    moments_after: Callable[[Tensor, Array], tuple[Tensor, Tensor]]
    steps: Array

    def take(self, index: Indices) -> "LognormalTransition":
        return replace(self, steps=self.steps[index])

    def moments(self, previous: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (N, count) and covariance (N, N, count)."""
        return self.moments_after(pt.as_tensor(previous), self.steps)

    def conditional_mean(self, previous: Tensor) -> Tensor:
        return self.moments(previous)[0]

    def conditional_covariance(self, previous: Tensor) -> Tensor:
        return self.moments(previous)[1]

    def _normal(self, previous: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and covariance of the next state with logs in place of its positive factors."""
        (mean, covariance), n = self.moments(previous), self.equation.factors
        centres, scales = [mean[i] for i in range(n)], [pt.ones(len(self.steps))] * n
        for i in self.equation.positive:
            variance = pt.log1p(covariance[i, i] / mean[i] ** 2)
            centres[i], scales[i] = pt.log(mean[i]) - variance / 2, pt.sqrt(variance / covariance[i, i])
        return pt.stack(centres), covariance * (pt.stack(scales)[:, None] * pt.stack(scales)[None])

    def log_density(self, previous: Tensor, states: Tensor) -> Tensor:
        """log p(states | previous), (count,)."""
        (mean, covariance), logs = self._normal(previous), self.equation.logs(states)
        mixing, variances = decorrelate(covariance, self.equation.factors)
        squares = (matvec(mixing, logs - mean) ** 2 / variances).sum(axis=0)
        return -0.5 * (squares + pt.log((2 * np.pi * variances).prod(axis=0))) - sum(
            logs[i] for i in self.equation.positive
        )

    def next_states(self, previous: Tensor, noise: Tensor) -> Tensor:
        """The next states for standard normal noise (N, count)."""
        mean, covariance = self._normal(previous)
        return self.equation.levels(mean + matvec(cholesky(covariance, self.equation.factors), noise))
