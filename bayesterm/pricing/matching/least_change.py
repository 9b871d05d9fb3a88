"""The least change of each draw's parameters that makes some residuals small: a regularised Gauss-Newton method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayesterm.numerics.types import Array, Indices, Mask, Tensor

type Residuals = Callable[[Indices, Array], Array]
"""(rows, K) for those draws at the changes (rows, P), in units in which 1 is tolerable. NaN rejects a change."""

_NUDGE = 1e-4
"""The step of the finite differences."""

_LONGEST_STEP = 0.5
"""Of one iteration, in any one change."""

_SOLVED = 1e-5
"""A draw is done when a step promises less than this share of its sum of squares."""

_SETTLED = 2e-3
"""The same where the slopes are only amended, which serves thousands of draws."""

_ROUNDING = 1e-12
"""This share of the squared slopes is added to the damping, so that the equations can be solved however steep."""

_WILD = 1e4
"""A step that multiplies the sum of squares by more than this says nothing of the slopes where it started."""

_FIRST_DAMPING = 300.0
"""With borrowed slopes, the first steps keep to the directions that the residuals determine well."""


@dataclass(frozen=True, eq=False)
class Freedom:
    """Where a model's parameters may go.

    supports: for each parameter, that of each entry: "real", "positive", "unit", "correlation" or "zero".
    conditions: from the parameters' symbols, by name, to values that must stay positive.
    """

    supports: Mapping[str, Array]
    conditions: Callable[[Mapping[str, Tensor]], list[Tensor]]


class Changes:
    """Relative changes (draws, P) of the parameters' entries, which keep each within its support.

    An entry that is the same in all of a fit's draws was fixed by its prior, and stays. So does a parameter that is
    zero throughout, which has no size for a change to be relative to.
    """

    def __init__(self, values: Mapping[str, Array], supports: Mapping[str, Array]) -> None:
        self.values, self.supports = values, supports
        known = all((values[name] == values[name][0]).all() for name in supports)
        self.free: dict[str, Mask] = {}
        for name, support in supports.items():
            free = (support != "zero") & values[name].any() & (known or np.ptp(values[name], axis=0) > 0)
            self.free[name] = np.tril(free, -1) if (support == "correlation").any() else np.array(free)

    def __len__(self) -> int:
        return sum(int(free.sum()) for free in self.free.values())

    def keep(self, chosen: Mask) -> None:
        """Leave only the `chosen` (P) changes free."""
        for name, part in self._by_parameter(chosen).items():
            self.free[name][self.free[name].copy()] = part

    def applied(self, rows: Indices, changes: Array) -> dict[str, Array]:
        """The values of those draws, after their changes."""
        values = {name: value[rows] for name, value in self.values.items()}
        for name, part in self._by_parameter(changes).items():
            if part.size:
                change = np.zeros(values[name].shape)
                change[:, self.free[name]] = part
                values[name] = self._moved(name, values[name], change)
        return values

    def _by_parameter(self, changes: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([free.sum() for free in self.free.values()])
        return dict(zip(self.free, np.split(changes, ends[:-1], axis=-1), strict=True))

    @np.errstate(divide="ignore", invalid="ignore")
    def _moved(self, name: str, value: Array, change: Array) -> Array:
        support = self.supports[name]
        if (support == "correlation").any():
            root = np.linalg.cholesky(value) + change
            root /= np.linalg.norm(root, axis=-1, keepdims=True)
            return root @ root.mT
        # A real entry moves like a positive one where it is large beside the parameter's others, and can cross zero.
        size = np.sqrt(np.mean(self.values[name][:, support != "zero"] ** 2)) / 2
        real = size * np.sinh(np.arcsinh(value / size) + change)
        bounded = np.where(support == "unit", expit(logit(value) + change), value * np.exp(change))
        return np.where(change == 0, value, np.where(support == "real", real, bounded))


def slopes_at(residuals: Residuals, rows: Indices, changes: Array) -> Array:
    """(rows, K, P), by finite differences. A slope is zero where the nudge leaves the model."""
    count, size = changes.shape
    around = changes[:, None] + _NUDGE * np.eye(1 + size, size, -1)
    found = residuals(rows.repeat(1 + size), around.reshape(count * (1 + size), size)).reshape(count, 1 + size, -1)
    return np.nan_to_num((found[:, 1:] - found[:, :1]).mT / _NUDGE, posinf=0, neginf=0)


def least_change(
    residuals: Residuals, rows: Indices, start: Array, iterations: int, slopes: Array | None = None
) -> Array:
    """The changes (rows, P) that minimise |residuals|² + |changes|² in each draw.

    It is the method of Levenberg and Marquardt. Given `slopes` (rows, K, P), it amends those in place by Broyden's
    (1965) rule, so that an iteration costs one evaluation and not P.
    """
    changes, identity, amend = start.copy(), np.eye(start.shape[1]), slopes is not None
    left = residuals(rows, changes)
    costs = (left**2).sum(axis=1) + (changes**2).sum(axis=1)
    slopes = slopes_at(residuals, rows, changes) if slopes is None else slopes
    damping, going = np.full(len(rows), _FIRST_DAMPING if amend else 1.0), np.flatnonzero(np.isfinite(costs))
    for _ in range(iterations):
        # (JᵀJ + (1 + damping)·I)·step = −(Jᵀ·residuals + changes)
        slope = slopes[going]
        gradient = slope.mT @ left[going, :, None] + changes[going, :, None]
        ridge = 1 + damping[going] + _ROUNDING * (slope**2).sum(axis=(1, 2))
        step = -np.linalg.solve(slope.mT @ slope + ridge[:, None, None] * identity, gradient)
        promising = -(step * gradient).sum(axis=(1, 2)) > (_SETTLED if amend else _SOLVED) * costs[going]
        if not len(going := going[promising]):
            break
        step = step[promising, :, 0]
        step /= np.maximum(abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        tried = changes[going] + step
        found = residuals(rows[going], tried)
        cost = (found**2).sum(axis=1) + (tried**2).sum(axis=1)
        if amend:
            surprise = found - left[going] - (slopes[going] @ step[..., None])[..., 0]
            surprise[~(cost < _WILD * costs[going])] = 0
            slopes[going] += surprise[..., None] * (step / (step**2).sum(axis=1, keepdims=True))[:, None]
        better = cost < costs[going]
        moved = going[better]
        changes[moved], left[moved], costs[moved] = tried[better], found[better], cost[better]
        damping[going] *= np.where(better, 0.5, 4)
        if not amend and len(moved):
            slopes[moved] = slopes_at(residuals, rows[moved], changes[moved])
    return changes
