"""A general diffusion, whose bond prices and transitions come from its approximate conditional moments."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from numbers import Integral

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.equation import Equation, scalars
from bayesterm.dynamics.diffusion.lognormal import LognormalTransition
from bayesterm.dynamics.diffusion.moments import Expansion
from bayesterm.dynamics.diffusion.projection import Projection
from bayesterm.dynamics.measure import Measure
from bayesterm.errors import SettingError
from bayesterm.numerics.interpreter.sparsity import column_count
from bayesterm.numerics.types import Array, Tensor, TensorLike

_DEGREES = {1: 10, 2: 6, 3: 5}
_INSTANT, _SHORT_STEP, _LONG_STEP, _MOST = 1.5e-4, 0.3, 2.01, 12


def checked_accuracy(order: int | None, degree: int | None) -> tuple[int | None, int | None]:
    for name, value in (("order", order), ("degree", degree)):
        if value is not None and not (isinstance(value, Integral) and 2 <= int(value) <= _MOST):
            raise SettingError(f"{name} must be a whole number from 2 to {_MOST}, not {value!r}.")
    if order and degree:
        raise SettingError("Give order, for the paper's approximation, or degree, for the projection; not both.")
    return order and int(order), degree and int(degree)


@dataclass(frozen=True, eq=False)
class Diffusion:
    """A general diffusion, which a model's declaration returns.

        dx = drift(x) dt + volatility(x) dW,  r = rate(x)

    Each function takes the N factors as N arguments, and its formulas must be smooth. Time is in years and rates are
    decimals. Bond prices and transitions are approximate, and options are simulated.

    Parameters
    ----------
    factors
        N, the number of factors.
    drift, drift_q
        Each returns N entries: under P, and under Q.
    volatility
        Returns N rows, with one entry for each Brownian motion.
    rate
        Returns the short rate.
    centre
        A usual state, where the search for each date's state begins.
    long_run
        The state at which the drift under P vanishes; by default the centre. The first date's law is the stationary
        one of the process linearised there.
    positive
        The places of the factors that stay above zero.
    degree
        Of the polynomials onto which bond prices are projected: by default 10, 6, 5 and 4 for one to four factors.
    order
        Use the approximation of Takamizawa and Shoji (2003) of this order instead. Without it, that gives only the
        moments over steps of up to a quarter, at order 3, and up to two years, at order 5.

    Examples
    --------
    >>> def mu(r):
    ...     return [0.2 * (0.04 - r)]
    >>> process = bt.models.Diffusion(
    ...     1, drift=mu, drift_q=mu, volatility=lambda r: [[r**1.5]], rate=lambda r: r, centre=[0.04], positive=(0,)
    ... )
    >>> process.degree
    10
    """

    factors: int
    _: KW_ONLY
    drift: Callable[..., Sequence[Tensor]]
    drift_q: Callable[..., Sequence[Tensor]]
    volatility: Callable[..., Sequence[Sequence[Tensor]]]
    rate: Callable[..., Tensor]
    centre: Sequence[Tensor]
    long_run: Sequence[Tensor] | None = None
    positive: tuple[int, ...] = ()
    degree: int | None = None
    order: int | None = None

    convexity = True

    def __post_init__(self) -> None:
        if not np.iterable(self.positive) or not all(i in range(self.factors) for i in self.positive):
            raise SettingError(
                f"positive lists places from 0 to {self.factors - 1}, as in (0,), not {self.positive!r}."
            )
        object.__setattr__(self, "positive", tuple(sorted(set(map(int, self.positive)))))
        long_run = self.centre if self.long_run is None else self.long_run
        for name, state in (("centre", self.centre), ("long_run", long_run)):
            object.__setattr__(self, name, pt.stack(scalars(name, state, self.factors)))
        order, degree = checked_accuracy(self.order, self.degree)
        object.__setattr__(self, "degree", None if order else degree or self._degree)

    @cached_property
    def equation(self) -> Equation:
        """The formulas as graphs, on which the prices and transitions build."""
        functions = {name: getattr(self, name) for name in ("drift", "drift_q", "volatility", "rate")}
        return Equation(self.factors, self.positive, **functions)

    @cached_property
    def affine(self) -> Affine:
        """The Gaussian process that touches this one in the long run."""
        return self.equation.tangent(self.long_run)

    @property
    def _degree(self) -> int:
        return int(self.degree or _DEGREES.get(self.factors, 4))

    def _expansion(self, measure: Measure, states: Tensor, order: int) -> Expansion:
        states = pt.as_tensor(states)
        return Expansion(self.equation.series(measure, states, order), self.factors, column_count(states), order)

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        """The logarithms of the discount factors.

        Parameters
        ----------
        times
            Years to maturity.
        states
            (N, dates).
        elapsed
            Years since the pricing date, on which these dynamics do not depend.

        Returns
        -------
        Tensor
            (times, dates).
        """
        if np.asarray(times).max() < _INSTANT:
            return -np.asarray(times)[:, None] * self.equation.coefficients(states)[2][None]
        if self.order:
            return self._expansion("Q", states, self.order).log_discount(times)
        return Projection(self.equation, states, "Q", self._degree).log_discount(times)

    def _moments(self, states: Tensor, steps: Array, measure: Measure = "P") -> tuple[Tensor, Tensor]:
        """The mean (N, dates) and covariance (N, N, dates) after each state's own step, which may be infinite."""
        kinds, parts = np.digitize(steps, [np.inf if self.order else _LONG_STEP, np.inf]), []
        for kind in np.unique(kinds):
            places = np.flatnonzero(kinds == kind)
            given = pt.specify_shape(states[:, places], (self.factors, len(places)))
            if kind == 0:
                degree = self.order or (3 if steps[places].max() < _SHORT_STEP else 5)
                change, covariance = self._expansion(measure, given, degree).step(steps[places])
                parts.append((given + change, covariance))
            elif kind == 1:
                parts.append(Projection(self.equation, given, measure, self._degree).moments(steps[places]))
            else:
                law = self.affine.transition(steps[places], measure)
                parts.append((law.mean[:, 0], law.covariance[:, :, 0]))
        order = np.argsort(np.argsort(kinds, kind="stable"))
        mean, covariance = (pt.concatenate(part, axis=-1)[..., order] for part in zip(*parts, strict=True))
        return mean, covariance

    def transition(self, steps: ArrayLike, measure: Measure = "P") -> LognormalTransition:
        """The approximate laws after each step.

        Parameters
        ----------
        steps
            Years. An infinite step gives the first date's law.
        measure
            "P" or "Q".

        Returns
        -------
        LognormalTransition
            One law a step.
        """
        return LognormalTransition(self.equation, partial(self._moments, measure=measure), np.asarray(steps, float))
