"""The search for a density's modes from many starts.

Modes differ mostly in which maturities they fit almost exactly. So after fresh starts from the prior, the search
starts again from the best point so far with its error scales dealt anew.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesterm.errors import SettingError
from bayesterm.numerics.program import Objective, in_threads


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum. `root`·`root`ᵀ is the inverse of the curvature there."""

    point: np.ndarray
    value: float
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of the mass around it."""
        return self.value + float(np.linalg.slogdet(self.root)[1])

    def is_near(self, other: "Mode") -> bool:
        return float(np.linalg.norm(np.linalg.solve(self.root, other.point - self.point))) < 3


def curvature(objective: Objective, point: np.ndarray, axes: np.ndarray, central: bool = False) -> np.ndarray:
    """Minus the Hessian along the columns of `axes`, by differences of the gradient."""
    step, centre = 1e-3, objective(point)[1]
    rows = []
    for axis in axes.T:
        sides = [objective(point + sign * step * axis) for sign in ((1, -1) if central else (1,))]
        slopes = [
            sign * (centre - g) / step for sign, (value, g) in zip((1, -1), sides, strict=False) if value == value
        ]
        rows.append(np.mean(slopes, axis=0) if slopes else np.zeros(len(point)))
    matrix = np.array(rows) @ axes
    return (matrix + matrix.T) / 2


def _rescaled(objective: Objective, point: np.ndarray, root: np.ndarray, widest: float) -> np.ndarray:
    """Axes of unit curvature, none longer than `widest`."""
    values, vectors = np.linalg.eigh(curvature(objective, point, root))
    axes, lengths, _ = np.linalg.svd(root @ vectors / np.sqrt(np.abs(values) + 1e-12))
    return axes * np.clip(lengths, 1e-10, widest)


def climb(objective: Objective, start: np.ndarray, rounds: int, root: np.ndarray | None = None) -> Mode | None:
    """Rounds of L-BFGS, each preconditioned by the curvature where the last one ended."""
    point, value = start, objective(start)[0]
    if not np.isfinite(value):
        return None
    axes = 0.01 * np.eye(len(start)) if root is None else root
    for _ in range(rounds):
        axes = _rescaled(objective, point, axes, 2.0)

        def descent(v: np.ndarray, at: Mode = Mode(point, value, axes)) -> tuple[float, np.ndarray]:
            height, gradient = objective(at.point + at.root @ v)
            return (at.value - height, -gradient @ at.root) if height == height else (1.0, np.zeros(len(v)))

        options = {"maxiter": 50, "maxfun": 100, "maxcor": 20, "gtol": 2e-3, "ftol": 1e-12}
        result = minimize(descent, np.zeros(len(point)), jac=True, method="L-BFGS-B", options=options)
        reached = objective(point + axes @ result.x)[0]
        if not reached > value:
            break
        point, value, gain = point + axes @ result.x, reached, reached - value
        if gain < 0.01:
            break
    return Mode(point, value, axes)


def find_modes(
    make_objective: Callable[[], Objective],
    fresh: Callable[[np.random.Generator], np.ndarray],
    redeal: Callable[[np.ndarray, np.random.Generator], np.ndarray],
    starts: int,
    rng: np.random.Generator,
) -> list[Mode]:
    """Distinct modes, the highest first."""

    def from_starts(points: Sequence[np.ndarray]) -> list[Mode]:
        climbed = in_threads(lambda point: climb(make_objective(), point, 4), points)
        leaders = _distinct([mode for mode in climbed if mode])[: max(len(points) // 2, 1)]
        finished = in_threads(lambda mode: climb(make_objective(), mode.point, 25, mode.root), leaders)
        return [mode for mode in finished if mode]

    objective = make_objective()
    candidates = (fresh(rng) for _ in range(200 * starts))
    points = [p for _, p in zip(range(starts), (p for p in candidates if np.isfinite(objective(p)[0])), strict=False)]
    if not points:
        raise SettingError(
            "No start gives this model a finite likelihood. Check the data's unit, and that the priors and fixed "
            "values leave parameters that the model allows."
        )
    modes = _distinct(from_starts(points))
    for _ in range(4):
        best = modes[0]
        modes = _distinct(
            modes + from_starts([redeal(modes[i % 4 // 3 % len(modes)].point, rng) for i in range(starts)])
        )
        if modes[0].value < best.value + 1:
            break
    return modes


def _distinct(modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if not any(higher.is_near(mode) for higher in kept):
            kept.append(mode)
    return kept
