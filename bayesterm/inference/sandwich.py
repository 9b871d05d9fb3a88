"""Standard errors of a likelihood's maximum that hold when the model is wrong: the sandwich of White (1982)."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from scipy.fft import dct

from bayesterm.inference.sampler.search import Mode, curvature
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Objective, Program, split
from bayesterm.numerics.types import Array, Tensor

_LEAST_WAVES = 8
_RELATIVE_STEP = 1e-4
_SCORE_STEP = 0.03  # in standard errors. Shorter steps drown in the rounding that errors near zero bring.

type Named = Callable[[Array], dict[str, Array]]
"""From points of the coordinates, one a row, to each parameter's values."""


def standard_errors(space: StateSpace, objective: Objective, mode: Mode, named: Named, at: Array) -> dict[str, Array]:
    """By parameter, the larger of the sandwich's standard error and the Hessian's. `named` is linearised `at` a point.

    With H minus the Hessian, s_t the score of date t and g a parameter's gradient, the estimate's error is about the
    sum of the influences gᵀH⁻¹s_t. Its variance is estimated from that one series, so it does not depend on the
    coordinates. Such an estimate is noisy and tends to be low, which is why the Hessian's is the floor.
    """
    axes = 1e3 * _SCORE_STEP * mode.root  # `curvature` steps a thousandth of each
    curvatures, rotation = np.linalg.eigh(curvature(objective, mode.point, axes, central=True))
    if not (curvatures > 0).all():
        return {name: np.full(value.shape[1:], np.nan) for name, value in named(at[None]).items()}
    whitening = rotation / np.sqrt(curvatures)  # to coordinates in which H is the identity
    steps = 1e-4 * (axes @ whitening).T
    ahead, behind = named(at + steps), named(at - steps)
    slopes = np.hstack([(ahead[name] - behind[name]).reshape(len(steps), -1) for name in ahead]) / 2e-4
    influences = 1e3 * _score_steps(space, objective, mode, named) @ whitening @ slopes
    variances = np.maximum(variance_of_sum(influences, space.panel.steps.sum()), (slopes**2).sum(axis=0))
    return dict(zip(ahead, split(np.sqrt(variances), [value.shape[1:] for value in ahead.values()]), strict=True))


def _score_steps(space: StateSpace, objective: Objective, mode: Mode, named: Named) -> Array:
    """The change (dates, axes) in each date's term for a step along each of the mode's axes.

    The difference is central, or one-sided at an edge of what the model allows.
    """
    terms, changes = loglik_by_date(space), []
    for step in _SCORE_STEP * mode.root.T:
        sides = [sign * np.isfinite(objective(mode.point + sign * step)[0]) for sign in (1, -1)]
        ends = named(mode.point + np.outer(sides, step))
        ahead, behind = (terms(*(ends[name][end] for name in space.symbols)) for end in (0, 1))
        changes.append((ahead - behind) / max(sides[0] - sides[1], 1))
    return np.transpose(changes)


def variance_of_sum(series: Array, years: float) -> Array:
    """The variance of each column's sum, for autocorrelated rows that span so many years.

    This is the equal-weighted cosine estimator: the mean square of the series' slowest cosine waves. Their number is
    0.4·T^(2/3) (Lazarus, Lewis, Stock and Watson, 2018), with T counting at most one date a month, since the errors of
    daily quotes last as long as those of monthly ones.
    """
    waves = max(round(0.4 * min(len(series), 12 * years) ** (2 / 3)), _LEAST_WAVES)
    return len(series) * (dct(series, axis=0, norm="ortho")[1 : waves + 1] ** 2).mean(axis=0)


def loglik_by_date(space: StateSpace) -> Callable[..., Array]:
    """A function from the values of `space.symbols` to terms (dates) whose sum is `space.loglik` plus a constant.

    With x̂ the smoothed states and D_t the precision of x_t given all quotes and all later states, Laplace's method is

        log p(y) = Σ_t [log p(x̂_t | x̂_t−1) + log p(y_t | x̂_t, earlier errors) − ½ log det D_t] + constant.

    That is exact for a linear Gaussian model. The terms differ from those of the prediction errors by a telescoping
    series, so their scores are autocorrelated even if the model is right, but have the same long-run variance.

    D_t is that of the space's Gaussian approximation, which leaves out an error's link across a missing quote.
    """
    laplace = space.laplace()
    outputs = [laplace.transitions + space.errors.by_date(space.residuals(laplace.states))]
    if laplace.whiten:
        outputs.append(_whitening_slopes(laplace.whiten, laplace.states, space.factors, space.dates))
    program = Program(list(space.symbols.values()), outputs)

    def terms(*values: Array) -> Array:
        density, *slopes = program(*values)
        return density - np.linalg.slogdet(slopes[0].T)[1] if slopes else density

    return terms


def _whitening_slopes(whiten: Callable[[Tensor], Tensor], states: Tensor, factors: int, dates: int) -> Tensor:
    """The derivative (N, N, dates) of each date's noise by its own state. It is a square root of D_t.

    A date's noise depends only on its own state and the next, so every other date can be moved at once.
    """
    centre, even = whiten(states), np.arange(dates) % 2 == 0
    steps = _RELATIVE_STEP * (pt.abs(states) + 1e-3 * pt.abs(states).mean(axis=1, keepdims=True))
    slopes = []
    for factor, unit in enumerate(np.eye(factors)[:, :, None]):
        moved = sum((whiten(states + steps * unit * half) - centre) * half for half in (1.0 * even, 1.0 - even))
        slopes.append(moved / steps[factor])
    return pt.stack(slopes)
