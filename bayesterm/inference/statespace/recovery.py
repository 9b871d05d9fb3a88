"""The state space of a credit model whose recovery varies, so that its quotes pin a product of two factors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.credit import Defaultable
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.sparsity import sparsity_pattern
from bayesterm.numerics.linalg import matvec
from bayesterm.numerics.types import Array, Tensor

_GAUSS_NEWTON_STEPS, _ONCE_ANCHORED = 3, 2


class RecoverySpace(StateSpace):
    """The whitening linearises each date's quotes at its own state, and then bends its draw onto their ridge."""

    dynamics: Defaultable
    _start: Array | None = None

    def anchored(self, values: Sequence[Array]) -> StateSpace:
        """The Gauss-Newton steps then begin at the states for these values."""
        other, zero = self.copied(), np.zeros((self.factors, self.dates))
        (other._start,) = self.evaluate([self.states_from_noise(zero)[0]], values)
        return StateSpace.anchored(other, values)

    def copied(self) -> Self:
        other = super().copied()
        vars(other).pop("_iterated", None)
        return other

    def linear_residuals(self, states: Tensor) -> Tensor:
        return self._tangent(states)[0]

    def _tangent(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals of the bent stand-in, and its loading by date."""
        assert self.linearised.bend
        value, slopes = self.linearised.bend(states)
        return super().linear_residuals(states) - value, self.linearised.loading[..., None] + slopes

    def _given(self, states: Tensor) -> Information:
        """The Gaussian approximation for the quotes' tangents, and the shocks' variances, at those states."""
        (rough, loading), there = self._tangent(states), self.copied()
        there.cross_section = states, self.cross_section[1]
        return there.prior_information + self.errors.information(loading, rough + matvec(loading, states), rough)

    @cached_property
    def _iterated(self) -> tuple[Information, Tensor]:
        """The Gaussian approximation, and the states at which it is linearised. They follow the parameters."""
        linear, zero, states = self.linearised, np.zeros((self.factors, self.dates)), self._start
        if states is None:
            rough = super().linear_residuals(self.cross_section[0])
            found = self.prior_information + self.errors.information(linear.loading, linear.centred, rough)
        else:
            found = self._given(pt.as_tensor(states))
        for _ in range(_GAUSS_NEWTON_STEPS if states is None else _ONCE_ANCHORED):
            states = found.states_from_noise(zero, self.factors, self.dates, self.dynamics.positive)[0]
            found = self._given(states)
        return found, states

    @cached_property
    def information(self) -> Information:
        return self._iterated[0]

    def states_from_noise(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The issuer's factor is then moved, by what the others alone decide, so that the expected loss is kept.

        A positive one is scaled and any other shifted, so the map stays triangular and one to one.
        """
        (states, log_jacobian), (information, centre) = super().states_from_noise(noise), self._iterated
        issuer, (rough, loading) = self._issuer, self._tangent(centre)
        moved = (states - centre)[issuer].set(0.0)
        moved = moved[issuer].set(
            -(information.diagonal[issuer] * moved).sum(axis=0) / information.diagonal[issuer, issuer]
        )
        residuals, slopes = self._tangent(centre + moved)
        weights, slope = self.seen / self.values.error_sd[:, None] ** 2, slopes[:, issuer]
        precision = (weights * (slope**2 + 1e-3 * loading[:, issuer] ** 2)).sum(axis=0) + 1e-9
        shift = (weights * slope * (residuals - rough + matvec(loading, moved))).sum(axis=0) / precision
        if issuer not in self.dynamics.positive:
            return states[issuer].inc(shift), log_jacobian
        ridge = centre[issuer] + moved[issuer]
        ratio = shift * ridge / (ridge**2 + 0.01 * centre[issuer] ** 2)
        growth = pt.sqrt(1 + ratio**2) + ratio  # about 1 + ratio, and positive
        return states[issuer].set(states[issuer] * growth), log_jacobian + pt.log(growth).sum()

    @property
    def _issuer(self) -> int:
        """The first factor that is in the intensity and not in the short rate."""
        intensity, rate = sparsity_pattern(self.dynamics.intensity_loading, self.dynamics.rate_loading)
        return int(np.argmax(intensity & ~rate))
