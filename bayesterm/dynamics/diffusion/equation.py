"""A stochastic differential equation: its coefficients, their series and its linearisation."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.moments import powers_of
from bayesterm.dynamics.diffusion.series import Series, expand, merged_product
from bayesterm.dynamics.measure import Measure
from bayesterm.errors import SettingError
from bayesterm.numerics.linalg import cholesky
from bayesterm.numerics.types import Tensor, TensorLike


class Equation:
    """The formulas of a `Diffusion`, which describes the arguments. Its prices and transitions build on these."""

    def __init__(self, factors: int, positive: tuple[int, ...], **functions: Callable[..., Tensor]) -> None:
        self.factors, self.positive = factors, positive
        self._symbols = x = [pt.scalar(f"x{i}", dtype="float64") for i in range(factors)]
        rows = _entries("volatility", functions["volatility"](*x), factors)
        rows = [scalars("Each row of volatility", row, len(_entries("A row of volatility", rows[0]))) for row in rows]
        pairs = combinations_with_replacement(range(factors), 2)
        covariance = {(i, j): pt.add(0.0, *map(merged_product, rows[i], rows[j])) for i, j in pairs}
        drifts = [scalars(name, functions[name](*x), factors) for name in ("drift", "drift_q")]
        real, neutral = ({(i,): value for i, value in enumerate(drift)} for drift in drifts)
        rate = scalars("rate", [functions["rate"](*x)], 1)[0]
        # By measure: each drift (i,), each covariance (i, j) with i ≤ j, and under Q the short rate ().
        self._formulas: dict[Measure, dict] = {"P": real | covariance, "Q": neutral | covariance | {(): rate}}

    def series(self, measure: Measure, states: Tensor, degree: int) -> dict[tuple[int, ...], Series]:
        formulas, at = self._formulas[measure], [states[i] for i in range(self.factors)]
        return dict(zip(formulas, expand(list(formulas.values()), self._symbols, at, degree), strict=True))

    def logs(self, states: Tensor) -> Tensor:
        """The states (N, ...) with logs in place of the positive factors."""
        return pt.stack([pt.log(states[i]) if i in self.positive else states[i] for i in range(self.factors)])

    def levels(self, logs: Tensor) -> Tensor:
        """The inverse of `logs`."""
        return pt.stack([pt.exp(logs[i]) if i in self.positive else logs[i] for i in range(self.factors)])

    def capped(self, widths: Tensor, most: float) -> Tensor:
        """The widths (N, 1), in the units of `logs`, with those of the positive factors held smoothly below `most`."""
        return widths * (1 + (widths / most * np.isin(np.arange(self.factors), self.positive)[:, None]) ** 4) ** -0.25

    def log_slopes(self, states: Tensor) -> Tensor:
        """The derivative of `logs`, entry by entry."""
        return pt.stack([states[i] ** (-1 if i in self.positive else 0) for i in range(self.factors)])

    def coefficients(self, states: Tensor, measure: Measure = "P") -> tuple[Tensor, Tensor, Tensor]:
        """The drift (N, ...), the annualised covariance (N, N, ...) and the short rate (...) at states (N, ...)."""
        drift, covariance, _ = self._coefficient(self.series(measure, states, 1), states)
        return drift, covariance, self._coefficient(self.series("Q", states, 1), states)[2]

    def _coefficient(self, series: dict[tuple[int, ...], Series], states: Tensor, *by: int) -> list[Tensor]:
        """The drift, covariance and short rate, or their slopes by one factor."""
        every, powers = range(self.factors), powers_of(self.factors, *by)

        def entry(*which: int) -> Tensor:
            return series.get(tuple(sorted(which)), {}).get(powers, 0.0) + pt.zeros_like(states[0])

        covariance = pt.stack([pt.stack([entry(i, j) for j in every]) for i in every])
        return [pt.stack([entry(i) for i in every]), covariance, entry()]

    def tangent(self, state: Tensor) -> Affine:
        """The Gaussian process with this one's covariance at a state (N), and its drifts and rate linearised there."""
        parts = []
        for measure in ("P", "Q"):
            series = self.series(measure, state, 1)
            drift, covariance, rate = self._coefficient(series, state)
            slopes = [self._coefficient(series, state, i) for i in range(self.factors)]
            reversion, loading = -pt.stack([s[0] for s in slopes], axis=1), pt.stack([s[2] for s in slopes])
            parts += [drift + pt.dot(reversion, state), reversion]
        parts += [cholesky(covariance, self.factors), loading, rate - pt.dot(loading, state)]
        return Affine(self.factors, *parts)


def _entries(name: str, given: Tensor | Sequence[TensorLike], count: int | None = None) -> list[Tensor]:
    if isinstance(given, pt.TensorVariable) and given.ndim and given.type.shape[0]:
        given = [given[i] for i in range(given.type.shape[0])]
    if not isinstance(given, list | tuple | np.ndarray) or not len(given) or count not in (None, len(given)):
        raise SettingError(f"{name} must be a list of {count or 'its'} entries, written out one by one, not {given!r}.")
    return list(given)


def scalars(name: str, given: Tensor | Sequence[TensorLike], count: int) -> list[Tensor]:
    values = [pt.as_tensor(np.float64(v) if isinstance(v, int | float) else v) for v in _entries(name, given, count)]
    if any(value.ndim for value in values):
        raise SettingError(f"{name} must hold single numbers. Pick one entry of a parameter, as in p.kappa[0].")
    return values
