"""The law of the next state given this one: its density for graphs, and draws from it.

A square-root factor is scaled noncentral chi-square with its exact conditional mean and variance. The other factors are
Gaussian given those, with the exact joint moments. That is the exact law when the process is Gaussian, or when its
square-root factors are independent of each other and of the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics import chi_square
from bayesterm.numerics.linalg import decorrelate, matvec
from bayesterm.numerics.types import Array, Indices, Tensor


@dataclass(frozen=True, eq=False)
class Transition:
    """Conditional moments as coefficients of (1, x): `mean` (N, 1 + N, count) and `covariance` (N, N, 1 + N, count).

    The last axis runs over dates in a graph. With arrays in their place it runs over parameter draws, or has length
    one. `coupled` lists the factors whose drift depends on another factor.
    """

    mean: Tensor
    covariance: Tensor
    positive: tuple[int, ...]
    coupled: tuple[int, ...]
    factors: int
    count: int

    def take(self, index: Indices) -> "Transition":
        return replace(self, mean=self.mean[..., index], covariance=self.covariance[..., index], count=len(index))

    @property
    def persistence(self) -> Tensor:
        return self.mean[:, 1:]

    def conditional_mean(self, previous: Tensor) -> Tensor:
        """(N, count), for previous states (N, count)."""
        return self.mean[:, 0] + matvec(self.persistence, previous)

    def conditional_covariance(self, previous: Tensor) -> Tensor:
        """The conditional covariance (N, N, count)."""
        return sum((self.covariance[:, :, 1 + i] * previous[i] for i in self.positive), self.covariance[:, :, 0])

    @property
    def order(self) -> list[int]:
        """In which the factors are drawn."""
        return [*self.positive, *(i for i in range(self.factors) if i not in self.positive)]

    def _chi_square(self, i: int, previous: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(c, u, ν) such that c·x[i] has mean ν + u and variance ν + 2u."""
        retained, inflow = self.mean[i, 1 + i] * previous[i], self.mean[i, 0]
        if i in self.coupled:
            inflow = sum((self.mean[i, 1 + j] * previous[j] for j in self.positive if j != i), inflow)
            scale = (inflow + 2 * retained) / self.conditional_covariance(previous)[i, i]
        else:
            scale = inflow / self.covariance[i, i, 0]
        return scale, scale * retained, scale * inflow

    def log_density(self, previous: Tensor, states: Tensor) -> Tensor:
        """log p(states | previous), (count,)."""
        total, m, order = pt.zeros(self.count), len(self.positive), self.order
        for i in self.positive:
            scale, noncentrality, shape = self._chi_square(i, previous)
            total += pt.log(scale) + chi_square.log_density(scale * states[i], noncentrality, shape, self.count)
        if m < self.factors:
            mixing, variances = decorrelate(self.conditional_covariance(previous)[order][:, order], self.factors)
            surprise = matvec(mixing[m:], (states - self.conditional_mean(previous))[order])
            total -= 0.5 * (surprise**2 / variances[m:] + pt.log(2 * np.pi * variances[m:])).sum(axis=0)
        return total

    def draw(self, previous: Array, rng: np.random.Generator) -> Array:
        """Next states (N, paths), for a transition that holds arrays."""
        mean, order = self.conditional_mean(previous), self.order
        states, rest = mean.copy(), self.conditional_covariance(previous)[order][:, order]
        for place, i in enumerate(order):
            if i in self.positive:
                scale, noncentrality, shape = self._chi_square(i, previous)
                value = rng.noncentral_chisquare(2 * shape, 2 * noncentrality) / (2 * scale)
            else:
                value = states[i] + np.sqrt(np.maximum(rest[0, 0], 0)) * rng.standard_normal(mean.shape[1])
            slope = rest[1:, 0] / np.where(rest[0, 0] > 0, rest[0, 0], np.inf)
            states[order[place + 1 :]] += slope * (value - states[i])
            states[i], rest = value, rest[1:, 1:] - slope[:, None] * rest[:1, 1:]
        return states
