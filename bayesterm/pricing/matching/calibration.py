"""The least change of each draw's parameters that gives some options the market's normal volatilities.

Exact prices are too slow for a search over thousands of draws. So the search uses `rough_volatilities`, and divides its
targets by the ratio of exact to rough volatilities, which hardly moves with the parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.errors import SettingError
from bayesterm.numerics.indices import spread
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.ode.draws import DrawsProgram
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.matching.least_change import Changes, Freedom, least_change, slopes_at
from bayesterm.pricing.matching.shift import unshifted
from bayesterm.pricing.options.affine.rough import rough_volatilities
from bayesterm.pricing.options.instruments import Strip, Swaption

type Exact = Callable[[ModelDraws, Indices], Array]
"""From changed draws, and their places among all, to the options' normal volatilities (draws, options)."""

_MISS = 0.25e-4
"""A miss of this much volatility costs as much as a change of one parameter by the factor e."""

_TWIST = 0.125
"""So does this change in an anchor's log volatility, beyond the change that the quotes ask of the whole surface."""

_ONE_FACTOR_TWIST = 3.0
"""In place of `_TWIST`. A single factor has no shape that the quotes do not see, so the anchors only break ties."""

_CURVE = 0.005
"""A move of this much in one of the model's own yields, which the shift must make up for, costs as much as `_MISS`."""

_ANCHORS = [Swaption(expiry, tenor, frequency=1).strip for expiry in (1, 5, 10, 20) for tenor in (2, 10)]
"""Swaptions that keep the volatilities believable where there is no quote."""

_MATURITIES = np.array([0.5, 2, 5, 10])
"""Of those yields."""

_LEAST_SLOPE = 0.02e-4
"""A parameter stays if a change by the factor e moves no quoted volatility by this much."""

_CLOSE = 0.02e-4
"""The corrections by exact prices end when they move no target by more than this."""

_ROUNDS = 8
"""The most corrections of the central draw."""

_FORMULA_DRAWS = 400
"""So many draws show how the ratio of exact to rough volatilities varies. That is several for each parameter."""

_OWN_ITERATIONS = 200
"""The most steps of the central draw, which takes new slopes at each."""

_SHARED_ITERATIONS = 15
"""The most steps of the other draws in each of their two passes."""

_SLACK = 50.0
"""A draw tries again if its cost is more than this above twice the central draw's."""

_RETRIES = 4
"""So many times at most."""

_PROGRESS = 0.8
"""It stops when a try leaves more than this share of its cost."""


def calibrated(
    model_draws: ModelDraws,
    states: Array,
    strips: Sequence[Strip],
    market: Array,
    freedom: Freedom,
    exact: Exact,
    checked: Indices,
    formula: Exact | None = None,
) -> ModelDraws:
    """The draws, changed so that in their states (draws, N) they come close to the `market`'s volatilities (options).

    A central draw is solved first. The others start from its changes and slopes. Those that are `checked` are priced
    exactly and get their own ratio of exact to rough, and the rest get their mean correction. A `formula` that is
    quicker than the exact one shows how the ratio varies from draw to draw.
    """
    search = _Search(model_draws, states, strips, market, freedom)
    distances = (np.log(search.quoted / np.nanmedian(search.quoted, axis=0)) ** 2).sum(axis=1)
    centre = np.nan_to_num(distances, nan=np.inf).argmin(keepdims=True)
    slopes = slopes_at(search.rough, centre, np.zeros((1, len(search.changes))))[0]
    search.changes.keep(abs(slopes).max(axis=0) > _LEAST_SLOPE)
    if not len(search.changes):
        return model_draws
    changes, every = _central_changes(search, centre, exact), np.arange(len(states))
    if len(every) > 1:
        tolerable = 2 * search.costs(centre, changes)[0] + _SLACK
        changes, slopes = _borrowed(search, centre, changes)
        changes = _solved(search, changes, slopes, tolerable)
        if formula:
            search.follow(formula, changes)
        search.correct(checked, changes[checked], exact)
        changes = _solved(search, changes, slopes, tolerable)
    return search.draws(every, changes)


def _central_changes(search: "_Search", centre: Indices, exact: Exact) -> Array:
    """(1, P): the best of some rounds that each price the draw exactly and solve it. That round's ratios stay."""
    changes = np.zeros((1, len(search.changes)))
    rounds: list[tuple[float, Array, Array]] = []
    for _ in range(_ROUNDS):
        try:
            moved = search.correct(centre, changes, exact)
        except SettingError:  # the model has no prices there
            if not rounds:
                raise
            break
        rounds.append((search.costs(centre, changes)[0], changes, search.ratios[0].copy()))
        if len(rounds) > 1 and moved < _CLOSE:
            break
        changes = least_change(search.residuals, centre, changes, _OWN_ITERATIONS)
    _, changes, search.ratios[:] = min(rounds, key=lambda one: one[0])
    return changes


def _borrowed(search: "_Search", centre: Indices, central: Array) -> tuple[Array, Array]:
    """Every draw's first changes (draws, P) and slopes (draws, K, P), from the central draw's."""
    every, count = np.arange(len(search.states)), search.margins.shape[1]
    search.weights = (1 + search.misses(search.rough(centre, central), centre)[0] ** 2) ** -0.25
    changes, slopes = central.repeat(len(every), 0), slopes_at(search.residuals, centre, central).repeat(len(every), 0)
    # A draw that is near one of the model's conditions can move little toward it.
    slopes[:, -count:] *= (search.margins[centre] / search.margins)[..., None]
    for held in (slopes[0, -count:].any(axis=0), np.ones(len(search.changes), bool)):
        lost = ~np.isfinite(search.residuals(every, changes)).all(axis=1)
        changes[lost[:, None] & held] = 0
        if not lost.any():
            break
    return changes, slopes


def _solved(search: "_Search", changes: Array, slopes: Array, tolerable: float) -> Array:
    """Every draw's changes. A draw whose cost stays above the `tolerable` tries again with slopes of its own."""
    rows = np.arange(len(changes))
    changes = least_change(search.residuals, rows, changes, _SHARED_ITERATIONS, slopes)
    before = np.full(len(rows), np.inf)
    for _ in range(_RETRIES):
        costs = search.costs(rows, changes[rows])
        hopeful = (costs > tolerable) & (costs < _PROGRESS * before)
        if not hopeful.any():
            break
        rows, before = rows[hopeful], costs[hopeful]
        changes[rows[search.costs(rows, 0 * changes[rows]) < before]] = 0
        own = slopes_at(search.residuals, rows, changes[rows])
        changes[rows] = least_change(search.residuals, rows, changes[rows], _SHARED_ITERATIONS, own)
        slopes[rows] = own
    return changes


class _Search:
    """The residuals of each draw. Its rough volatilities before any change are `quoted`, and `ratios` correct them.

    A miss m costs 2·(√(1 + m²) − 1): its square if it is small, and twice its size if it is large. So one wrong quote
    does not spoil the others. Once there are `weights`, which stand for that loss near the central draw, each miss
    costs its weighted square.
    """

    def __init__(
        self, model_draws: ModelDraws, states: Array, strips: Sequence[Strip], market: Array, freedom: Freedom
    ) -> None:
        self.model_draws, self.states, self.market = model_draws, states, market
        self.changes, self.ratios = Changes(model_draws.values, freedom.supports), np.ones((len(states), len(strips)))
        self.weights: Array | None = None
        model, state = unshifted(model_draws.dynamics), symbol("x", states.shape[1:])
        self._twist = _TWIST if model.factors > 1 else _ONE_FACTOR_TWIST
        volatilities = rough_volatilities(model, [*strips, *_ANCHORS], state)
        yields = (model if bound_of(model) else model.affine).log_discount(_MATURITIES, state[:, None])[
            :, 0
        ] / -_MATURITIES
        margins = pt.concatenate([[1.0], *(pt.as_tensor(x).ravel() for x in freedom.conditions(model_draws.symbols))])
        outputs = [volatilities[: len(strips)], volatilities[len(strips) :], yields, margins]
        self._program = DrawsProgram([*(model_draws.symbols[name] for name in model_draws.values), state], outputs)
        self.quoted, self._anchors, self._yields, self.margins = self._program.map(*model_draws.values.values(), states)
        reach = np.array([strip.times.max() for strip in strips])
        self._shares = reach**2 / (reach**2).sum()

    def draws(self, rows: Indices, changes: Array) -> ModelDraws:
        return replace(self.model_draws, values=self.changes.applied(rows, changes))

    def _evaluate(self, rows: Indices, changes: Array) -> list[Array]:
        return self._program.map(*self.changes.applied(rows, changes).values(), self.states[rows])

    def rough(self, rows: Indices, changes: Array) -> Array:
        return self._evaluate(rows, changes)[0]

    def correct(self, rows: Indices, changes: Array, exact: Exact) -> float:
        """Correct those draws' ratios, and all others by the mean. Returns how far that moves a target at most."""
        corrections = exact(self.draws(rows, changes), rows) / (self.rough(rows, changes) * self.ratios[rows])
        corrections[~(corrections > 0)] = 1
        own = self.ratios[rows] * corrections
        self.ratios *= corrections.mean(axis=0)
        self.ratios[rows] = own
        return float((abs(corrections - 1) * self.market).max())

    @np.errstate(all="ignore")
    def follow(self, formula: Exact, changes: Array) -> None:
        """Take the ratios from the formula in some draws, and in the rest from a regression on values and states."""
        every, rows = np.arange(len(changes)), spread(len(changes), _FORMULA_DRAWS)
        logs = np.log(formula(self.draws(rows, changes[rows]), rows) / self.rough(rows, changes[rows]))
        if not len(rows := rows[usable := np.isfinite(logs).all(axis=1)]):
            return
        values = self.changes.applied(every, changes)
        inputs = np.hstack([self.states, *(values[name].reshape(len(every), -1) for name in self.changes.free)])
        inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
        inputs = np.c_[np.ones(len(every)), (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)]
        logs = logs[usable]
        fitted = inputs @ np.linalg.lstsq(inputs[rows], logs, rcond=1e-3)[0]
        self.ratios = np.exp(fitted.clip(logs.min(axis=0), logs.max(axis=0)))
        self.ratios[rows] = np.exp(logs)

    def costs(self, rows: Indices, changes: Array) -> Array:
        return np.nan_to_num((self.residuals(rows, changes) ** 2).sum(axis=1) + (changes**2).sum(axis=1), nan=np.inf)

    def misses(self, rough: Array, rows: Indices) -> Array:
        return (rough * self.ratios[rows] - self.market) / _MISS

    @np.errstate(all="ignore")
    def residuals(self, rows: Indices, changes: Array) -> Array:
        """The logarithms of the conditions' margins come last, and keep a draw inside the model."""
        quoted, anchors, yields, margins = self._evaluate(rows, changes)
        misses = self.misses(quoted, rows)
        # The change that the quotes ask of the whole surface. The longest say most about what lies beyond them.
        common = np.log(self.market / (self.quoted[rows] * self.ratios[rows])) @ self._shares
        return np.c_[
            misses * (np.sqrt(2 / (1 + np.hypot(1, misses))) if self.weights is None else self.weights),
            (np.log(anchors / self._anchors[rows]) - common[:, None]) / self._twist,
            (yields - self._yields[rows]) / _CURVE,
            np.log(margins / self.margins[rows]),
        ]
