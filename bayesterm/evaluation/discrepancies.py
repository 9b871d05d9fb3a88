"""The statistics that the specification checks compare between the data and their replicates.

Each group maps a `History` to its statistics by name, one value a draw. A missing quote is NaN in both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel

_SHAPES = ("level", "slope", "curvature")


class Statistic(NamedTuple):
    """`scale` names its shape: "plain", "heavy", "positive", "correlation", "share" or "chi-square"."""

    name: str
    of: str
    values: np.ndarray
    scale: str = "plain"
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Layout:
    """Which of a panel's columns and dates the statistics use. `autocorrelated`: whether the model's errors are.

    With `latest`, a column that is quoted on the last date never counts as sparse.
    """

    panel: Panel
    factors: Sequence[str]
    autocorrelated: bool = False
    latest: bool = False

    @cached_property
    def curve(self) -> np.ndarray:
        """The columns of rates, or else of the first column's kind, by maturity; without the sparsely quoted ones."""
        columns, counts = self.panel.columns, np.isfinite(self.panel.values).sum(axis=0)
        kinds = RATE_KINDS if any(c.kind in RATE_KINDS for c in columns) else (columns[0].kind,)
        places = np.flatnonzero([c.kind in kinds for c in columns])
        current = self.latest & np.isfinite(self.panel.values[-1, places])
        places = places[current | (counts[places] >= 0.75 * counts[places].max())]
        return places[np.argsort(self.panel.maturities[places], kind="stable")]

    @cached_property
    def anchors(self) -> np.ndarray:
        """A short, a middle and a long column: the nearest to 3 months, 2 years and 10 years, if they differ."""
        distance = np.abs(np.log(self.panel.maturities[self.curve, None] / [0.25, 2, 10]))
        nearest = np.unique(distance.argmin(axis=0))
        return self.curve[nearest if len(nearest) == 3 else np.unique([0, len(self.curve) // 2, len(self.curve) - 1])]

    @cached_property
    def lead(self) -> int:
        """The dates in three months."""
        return max(round(0.25 / self.panel.period), 1)


@dataclass(frozen=True, eq=False)
class History:
    """`quotes` and `fitted` (draws, dates, columns), and `states` (draws, dates, N).

    `surprise` and `variance` (draws, dates − 1, N) are each state's departure from its conditional mean and its
    conditional variance. `expected` (draws, dates, anchors) holds the quotes that are expected three months on.
    """

    layout: Layout
    quotes: np.ndarray
    fitted: np.ndarray
    states: np.ndarray
    surprise: np.ndarray
    variance: np.ndarray
    expected: np.ndarray

    @cached_property
    def shapes(self) -> np.ndarray:
        """The empirical level (the long rate), slope (long less short) and curvature (twice middle less both)."""
        rates = self.quotes[..., self.layout.anchors]
        weights = {1: [[1]], 2: [[0, 1], [-1, 1]], 3: [[0, 0, 1], [-1, 0, 1], [-1, 2, -1]]}[rates.shape[-1]]
        return rates @ np.transpose(weights)

    def changes(self, series: np.ndarray) -> np.ndarray:
        """From date to date, at a year's scale."""
        return np.diff(series, axis=1) / np.sqrt(self.layout.panel.steps)[:, None]


type Statistics = Iterator[Statistic]


def _each(name: str, labels: Sequence[str], values: np.ndarray, scale: str = "plain", unit: str = "") -> Statistics:
    return (Statistic(name, label, row, scale, unit) for label, row in zip(labels, values.T, strict=False))


def _mean(series: np.ndarray) -> np.ndarray:
    """Over the dates that have a value."""
    if (seen := np.isfinite(series)).all():
        return np.einsum("dt...->d...", series) / series.shape[1]
    return np.einsum("dt...->d...", np.where(seen, series, 0)) / np.count_nonzero(seen, axis=1)


def _centred(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each less its mean, on the dates that both have."""
    if a is b:
        return (centred := a - _mean(a)[:, None]), centred
    a, b = a + 0 * b, b + 0 * a
    return a - _mean(a)[:, None], b - _mean(b)[:, None]


def _covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _mean(np.multiply(*_centred(a, b)))


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = _centred(a, b)
    return _mean(a * b) / np.sqrt(_mean(a * a) * _mean(b * b))


def pricing_errors(history: History) -> Statistics:
    """Dai and Singleton's Table IV. The inverted and steep dates are the outer quarters of the slope.

    Persistent errors can mimic a missing factor in each column, but not its moving neighbouring columns together.
    """
    errors, labels = history.quotes - history.fitted, history.layout.panel.labels
    yield from _each("mean", labels, _mean(errors), unit="bp")
    yield from _each("standard deviation", labels, np.sqrt(_covariance(errors, errors)), "positive", "bp")
    yield from _each("autocorrelation", labels, _correlation(errors[:, 1:], errors[:, :-1]), "correlation")
    if history.layout.autocorrelated:
        curve = history.layout.curve
        changes, pairs = history.changes(errors[..., curve]), [f"{labels[i]}, {labels[j]}" for i, j in pairwise(curve)]
        together = _correlation(changes[..., :-1], changes[..., 1:])
        yield from _each("correlation of changes", pairs, together, "correlation")
    if history.shapes.shape[-1] > 1 and np.isfinite(slope := history.shapes[..., 1:2]).any():
        low, high = np.nanquantile(slope, [0.25, 0.75], axis=1, keepdims=True)
        yield from _each("mean when inverted", labels, _mean(np.where(slope <= low, errors, np.nan)), unit="bp")
        yield from _each("mean when steep", labels, _mean(np.where(slope >= high, errors, np.nan)), unit="bp")


def moment_test(conditions: np.ndarray) -> np.ndarray:
    """T·ḡᵀΩ⁻¹ḡ for conditions (draws, T, k), with the Ω of Newey and West (1987) over √T lags.

    Bartlett's weights are those of the squared sums over a moving window, which takes one pass.
    """
    count, mean = conditions.shape[1], conditions.mean(axis=1, keepdims=True)
    width, sd = round(np.sqrt(count)) + 1, conditions.std(axis=1, keepdims=True)
    totals = np.pad(np.nan_to_num((conditions - mean) / sd), ((0, 0), (width, width - 1), (0, 0))).cumsum(axis=1)
    sums = totals[:, width:] - totals[:, :-width]
    return count * (mean / sd @ np.linalg.pinv(sums.mT @ sums / (count * width)) @ (mean / sd).mT)[:, 0, 0]


def conditional_moments(history: History) -> Statistics:
    """Tests 1 and 2 of Jagannathan, Kaplin and Sun: are the surprise and its excess square unpredictable?"""
    for i, factor in enumerate(history.layout.factors):
        surprise, state = history.surprise[..., i], history.states[:, :-1, i]
        excess, state = surprise**2 - history.variance[..., i], state - state.mean(axis=1, keepdims=True)
        conditions = np.stack([surprise, surprise * state, excess, excess * state], axis=-1)
        yield Statistic("test without the slope", factor, moment_test(conditions), "chi-square")
        if history.shapes.shape[-1] > 1:
            slope = history.shapes[:, :-1, 1]
            with_slope = np.dstack([conditions, excess * np.nan_to_num(slope - _mean(slope)[:, None])])
            yield Statistic("test with the slope", factor, moment_test(with_slope), "chi-square")


def factor_correlations(history: History) -> Statistics:
    """Of the factors' changes, as in their Table 1."""
    changes, names = history.changes(history.states), history.layout.factors
    for i, j in combinations(range(len(names)), 2):
        values = _correlation(changes[..., i], changes[..., j])
        yield Statistic("correlation of changes", f"{names[i]}, {names[j]}", values, "correlation")


def principal_components(history: History) -> Statistics:
    """Their Table 4: the first components' shares of the variance of changes, and how far the factors explain them."""
    changes, moves = history.changes(history.quotes[..., history.layout.curve]), history.changes(history.states)
    complete = np.isfinite(changes[0]).all(axis=-1)
    if changes.shape[-1] < 2 or complete.sum() < 3 * max(changes.shape[-1], moves.shape[-1]):
        return
    changes, moves = (
        np.nan_to_num(a[:, complete] - a[:, complete].mean(axis=1, keepdims=True)) for a in (changes, moves)
    )
    variances, axes = np.linalg.eigh(changes.mT @ changes)
    variances, scores = variances[:, ::-1], changes @ axes[..., :-4:-1]
    explained = ((np.linalg.qr(moves)[0].mT @ scores) ** 2).sum(axis=1) / variances[:, :3]
    yield from _each("share of variance", _SHAPES, variances / variances.sum(axis=1, keepdims=True), "share")
    yield from _each("R² on the factors", _SHAPES, explained, "share")


def predictive_regressions(history: History) -> Statistics:
    """Their Table 5: the change over three months on the change that the model expected, over all dates."""
    lead, anchors, panel = history.layout.lead, history.layout.anchors, history.layout.panel
    if len(panel) < 4 * lead:
        return
    actual = history.quotes[:, lead:, anchors] - history.quotes[:, :-lead, anchors]
    predicted = (history.expected - history.fitted[..., anchors])[:, :-lead] + 0 * actual
    slope = _covariance(actual, predicted) / _covariance(predicted, predicted)
    labels = [panel.labels[j] for j in anchors]
    yield from _each("intercept", labels, _mean(actual) - slope * _mean(predicted), "heavy", "bp")
    yield from _each("slope", labels, slope, "heavy")
    yield from _each("R²", labels, _correlation(actual, predicted) ** 2, "share")


def factor_shapes(history: History) -> Statistics:
    """Ohnishi and Sim's Table 4: each factor against the empirical level, slope and curvature."""
    for k, shape in enumerate(_SHAPES[: history.shapes.shape[-1]]):
        values = _correlation(history.states, history.shapes[..., k, None])
        yield from _each(f"correlation with the empirical {shape}", history.layout.factors, values, "correlation")


def means_and_volatilities(history: History) -> Statistics:
    """Section 4.1 of Medova and others (2006), over the whole panel."""
    changes, labels = history.changes(history.quotes), history.layout.panel.labels
    yield from _each("mean", labels, _mean(history.quotes), unit="bp")
    yield from _each("volatility a year", labels, np.sqrt(_covariance(changes, changes)), "positive", "bp")


GROUPS: dict[str, Callable[[History], Statistics]] = {
    "pricing errors": pricing_errors,
    "conditional moments": conditional_moments,
    "factor correlations": factor_correlations,
    "principal components": principal_components,
    "predictive regressions": predictive_regressions,
    "factors and curve shapes": factor_shapes,
    "means and volatilities": means_and_volatilities,
}
