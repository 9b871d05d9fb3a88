"""The state space of a credit model whose recovery varies, so that its quotes are products of two factors."""

from functools import cached_property

import numpy as np

from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.linalg import matvec
from bayesterm.numerics.types import Tensor

STEPS = 3


class RecoverySpace(StateSpace):
    """The whitening takes Gauss-Newton steps on the bent quotes, each date at its own state, under each draw."""

    def linear_residuals(self, states: Tensor) -> Tensor:
        return super().linear_residuals(states) - self.linearised.bend(states)[0]

    @cached_property
    def information(self) -> Information:
        linear, zero, space = self.linearised, np.zeros((self.factors, self.dates)), self
        rough = super().linear_residuals(self.cross_section[0])
        found = self.prior_information + self.errors.information(linear.loading, linear.gap, rough)
        for step in range(STEPS):
            states = found.states_from_noise(zero, self.factors, self.dates, self.dynamics.positive)[0]
            rough, loading = self.linear_residuals(states), linear.loading[..., None] + linear.bend(states)[1]
            if step == STEPS - 1:
                space = self.copied()
                space.cross_section = states, self.cross_section[1]
            found = space.prior_information + self.errors.information(loading, rough + matvec(loading, states), rough)
        return found
