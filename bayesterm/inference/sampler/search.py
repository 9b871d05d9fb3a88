"""The search for a density's modes from many starts.

Modes differ mostly in which maturities they fit almost exactly. So after fresh starts from the prior, the search
starts again from the best point so far with its error scales drawn anew.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import minimize

from bayesterm.errors import SettingError
from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.threads import in_threads

_MOST_RESTARTS = 6  # rounds of starts after the first, which bounds the search's time
_MOST_IDLE_ROUNDS = 2  # one round without a higher mode may be bad luck
_AGREEING_SHARE = 0.6  # once this share of all starts ends at the highest mode, one idle round is enough
_TRIES_PER_START = 200  # most draws from a wide prior may have no finite likelihood
_SCREENING_ROUNDS = 4  # of `climb`: enough to rank the starts
_FINISHING_ROUNDS = 25  # of `climb`: only the leaders are worth taking to the top
_SAME_HEIGHT = 1.0  # in log density: a smaller gain does not show another mode
_SAME_PLACE = 3.0  # in standard deviations: a point this near lies in the mode's own mass
_LEAST_GAIN = 0.01  # in log density: a climb that gains less is within about 0.14 standard deviations of its top
_DIFFERENCE_STEP = 1e-3  # in standard deviations: the curvature is constant over it, and rounding is negligible
_FIRST_AXIS = 0.01  # a cautious standard deviation, until the curvature has been measured
_LONGEST_AXIS = 2.0  # coordinates are mostly logarithms, so a longer step along a flat axis leaves the model
_FLAT_TAIL = 6.0  # beyond it, a logarithm or logit hardly moves its parameter
_SHORTEST_RETURN = 2.0  # a shorter step back from a flat tail may gain less than the rounding error
_LBFGS = {"maxiter": 50, "maxfun": 100, "maxcor": 20, "gtol": 2e-3, "ftol": 1e-12}  # short, since curvature changes


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum. `root`·`root`ᵀ is the inverse of the curvature there."""

    point: np.ndarray
    value: float
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of its mass (Tierney and Kadane, 1986): log p + log |det root|, up to a constant."""
        return self.value + float(np.linalg.slogdet(self.root)[1])

    def is_near(self, other: "Mode") -> bool:
        return float(np.linalg.norm(np.linalg.solve(self.root, other.point - self.point))) < _SAME_PLACE


def curvature(objective: Objective, point: np.ndarray, axes: np.ndarray, central: bool = False) -> np.ndarray:
    """Minus the Hessian along the columns of `axes`, by differences of the gradient."""
    step, centre = _DIFFERENCE_STEP, objective(point)[1]
    rows = []
    for axis in axes.T:
        sides = [objective(point + sign * step * axis) for sign in ((1, -1) if central else (1,))]
        slopes = [
            sign * (centre - g) / step for sign, (value, g) in zip((1, -1), sides, strict=False) if value == value
        ]
        rows.append(np.mean(slopes, axis=0) if slopes else np.zeros(len(point)))
    matrix = np.array(rows) @ axes
    return (matrix + matrix.T) / 2


def _rescaled(objective: Objective, point: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Axes of unit curvature, none too long. If rootᵀ·curvature·root = V·Λ·Vᵀ, they span root·V·|Λ|^(−1/2)."""
    values, vectors = np.linalg.eigh(curvature(objective, point, root))
    axes, lengths, _ = np.linalg.svd(root @ vectors / np.sqrt(np.abs(values) + 1e-12))
    return axes * np.clip(lengths, 1e-10, _LONGEST_AXIS)


def climb(objective: Objective, start: np.ndarray, rounds: int, root: np.ndarray | None = None) -> Mode | None:
    """Rounds of L-BFGS (Byrd and others, 1995), each preconditioned by the curvature where the last one ended."""
    point, value = start, objective(start)[0]
    if not np.isfinite(value):
        return None
    axes = _FIRST_AXIS * np.eye(len(start)) if root is None else root
    for _ in range(rounds):
        axes = _rescaled(objective, point, axes)

        def descent(v: np.ndarray, at: Mode = Mode(point, value, axes)) -> tuple[float, np.ndarray]:
            height, gradient = objective(at.point + at.root @ v)
            return (at.value - height, -gradient @ at.root) if height == height else (1.0, np.zeros(len(v)))

        result = minimize(descent, np.zeros(len(point)), jac=True, method="L-BFGS-B", options=_LBFGS)
        if (gain := objective(point + axes @ result.x)[0] - value) > 0:
            point, value = point + axes @ result.x, value + gain
        if not gain > _LEAST_GAIN:
            nearer, height = _drawn_in(objective, point, value)
            if height < value + _SAME_HEIGHT:
                break
            point, value, axes = nearer, height, _FIRST_AXIS * np.eye(len(start))
    return Mode(point, value, axes)


def _drawn_in(objective: Objective, point: np.ndarray, value: float) -> tuple[np.ndarray, float]:
    """The point with each far coordinate stepped towards zero for as long as that gains, and its height.

    A steep slope can throw a climb far into a coordinate's flat tail, where rounding drowns the gradient.
    """
    for axis in np.diag(np.sign(point))[np.abs(point) > _FLAT_TAIL]:
        while (distance := point @ axis) > 0:
            if not (height := objective(nearer := point - max(_SHORTEST_RETURN, distance / 10) * axis)[0]) > value:
                break
            point, value = nearer, height
    return point, value


def find_modes(
    make_objective: Callable[[], Objective],
    fresh: Callable[[np.random.Generator], np.ndarray],
    redraw_errors: Callable[[np.ndarray, np.random.Generator], np.ndarray],
    starts: int,
    rng: np.random.Generator,
    first: int = 0,
) -> list[Mode]:
    """Distinct modes, the highest first, from rounds of that many starts. The first round has at least `first`.

    It stops after two rounds that bring nothing higher, or as soon as most starts have ended at the highest mode.
    """
    objective = make_objective()
    heights: list[float] = []

    def finite(draw: Callable[[], np.ndarray], count: int) -> list[np.ndarray]:
        candidates = (draw() for _ in range(_TRIES_PER_START * count))
        return list(islice((point for point in candidates if np.isfinite(objective(point)[0])), count))

    def from_starts(points: Sequence[np.ndarray], known: list[Mode]) -> list[Mode]:
        screened = in_threads(lambda point: climb(make_objective(), point, _SCREENING_ROUNDS), points)
        climbed = [mode for mode in screened if mode]
        heights.extend(mode.value for mode in climbed)
        found = _distinct(known + climbed)
        leaders = [mode for mode in found[: max(starts // 3, len(points) // 15, 1)] if mode not in known]
        finished = in_threads(lambda mode: climb(make_objective(), mode.point, _FINISHING_ROUNDS, mode.root), leaders)
        return _distinct(known + [mode for mode in finished if mode])

    if not (points := finite(lambda: fresh(rng), max(starts, first))):
        raise SettingError(
            "No start gives this model a finite likelihood. Check the data's unit, and that the priors and fixed "
            "values leave parameters that the model allows."
        )
    modes, idle = from_starts(points, []), 0
    for _ in range(_MOST_RESTARTS):
        best, second = modes[0], modes[1 % len(modes)]
        # A third of the starts are fresh, a sixth come from the second mode, and the rest from the best.
        points = finite(lambda: fresh(rng), starts // 3)
        points += finite(partial(redraw_errors, second.point, rng), starts // 6)
        modes = from_starts(points + finite(partial(redraw_errors, best.point, rng), starts - len(points)), modes)
        idle = idle + 1 if modes[0].value < best.value + _SAME_HEIGHT else 0
        agreeing = np.mean(np.array(heights) > modes[0].value - _SAME_HEIGHT)
        if idle == _MOST_IDLE_ROUNDS or (idle and agreeing > _AGREEING_SHARE):
            break
    return modes


def _distinct(modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.value):
        if not any(higher.is_near(mode) for higher in kept):
            kept.append(mode)
    return kept
