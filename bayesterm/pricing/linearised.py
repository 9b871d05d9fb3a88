"""A panel's quotes as a linear function of the state, which places and scales the sampled states.

It enters a likelihood only if it is exact, or if weights correct it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.curves import Schedule

_SLOPE_TOLERANCE = 0.05  # over the root of the number of dates, whose errors add up in a log density


@dataclass(frozen=True, eq=False)
class LinearisedQuotes:
    """targets (M, dates) ≈ intercept (M) + loading (M, N)·x. Missing targets are filled in.

    `exact` says that this is the measurement equation itself, which masks the filled cells again. `bend` gives, for
    states, about what the quotes add to this line (M, dates), and the slopes of that (M, N, dates).
    """

    targets: Array
    intercept: Tensor
    loading: Tensor
    exact: bool
    bend: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None

    @property
    def centred(self) -> Tensor:
        """The targets less the intercept, which are about loading·x."""
        return self.targets - self.intercept[:, None]

    def with_rows(
        self, places: Indices, targets: Array, intercept: Tensor, loading: Tensor, exact: bool = False
    ) -> "LinearisedQuotes":
        """With those columns filled in. `exact` says that their quotes are linear in the log discount factors."""
        every = self.targets.copy()
        every[places] = targets
        intercept, loading = self.intercept[places].set(intercept), self.loading[places].set(loading)
        return replace(self, targets=every, intercept=intercept, loading=loading, exact=self.exact and exact)

    def with_rates(
        self, panel: Panel, places: Indices, schedule: Schedule, loadings: tuple[Tensor, Tensor], exact: bool = False
    ) -> "LinearisedQuotes":
        """With rates that follow from log P = −A − B·x, for `loadings` (A, B) at the schedule's times.

        Each is linearised in log discount factors around a curve bootstrapped from its own date's quotes. That curve
        needs no model, so the nonlinearity is taken out of the data once and not at every gradient.
        """
        targets, slope = _in_log_discounts(schedule, fill_gaps(panel, places))
        return self.with_rows(places, targets, pt.dot(-slope, loadings[0]), pt.dot(-slope, loadings[1]), exact)


def fill_gaps(panel: Panel, places: Indices) -> Array:
    """Those columns (M, dates), with a gap bridged by the last and next spread to the nearest quoted maturity.

    The filled values only guide the sampler. No likelihood counts them.
    """
    values = panel.values[:, places]
    filled = values.copy()
    years = np.log(panel.maturities[places])
    for j in np.flatnonzero(np.isnan(values).any(axis=0)):
        for k in np.argsort(np.abs(years - years[j]), kind="stable"):
            spread = pd.Series(values[:, j] - values[:, k]).interpolate(limit_direction="both").to_numpy()
            filled[:, j] = np.where(np.isnan(filled[:, j]), values[:, k] + spread, filled[:, j])
    return pd.DataFrame(filled).interpolate(limit_direction="both").fillna(0.0).to_numpy().T


def bootstrapped(schedule: Schedule, quotes: Array) -> Array:
    """log P (times, dates) that has about those quotes (M, dates), with zero yields linear between their maturities."""
    knots, knot_of = np.unique([column.maturity for column in schedule.columns], return_inverse=True)
    average, times = np.eye(len(knots))[:, knot_of] / np.bincount(knot_of)[:, None], schedule.times
    spread = -times[:, None] * np.column_stack([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
    zeros = average @ quotes
    for _ in range(20):
        zeros += np.clip(average @ (quotes - schedule.rates(spread @ zeros)), -0.005, 0.005)
    return spread @ zeros


def _in_log_discounts(schedule: Schedule, quotes: Array) -> tuple[Array, Array]:
    """Targets (M, dates) and a slope (M, times) with targets − slope·log P ≈ quotes − rates(log P)."""
    times = schedule.times
    if schedule.linear:
        return quotes, schedule.rates(np.eye(len(times)))
    curves = bootstrapped(schedule, quotes)
    usual, step = curves.mean(axis=1, keepdims=True), 1e-6 * np.eye(len(times))
    slope = (schedule.rates(usual + step) - schedule.rates(usual - step)) / 2e-6
    return quotes - schedule.rates(curves) + slope @ curves, slope


def linearise_by_date(dynamics: Affine, panel: Panel, curves: Array) -> tuple[Tensor, Tensor]:
    """The targets (M, dates) ≈ loading (M, N, dates)·x of a panel of rates, and that loading.

    Each date has its own slopes in the log discount factors, taken at `curves` (times, dates). The slopes move with
    the curve, in few dimensions, so their principal components stand for them.
    """
    schedule, columns = Schedule(panel.columns), len(panel.columns)
    given, pick = symbol("curves", curves.shape), symbol("pick", (columns,))
    program = Program([given, pick], [pt.dot(pick, schedule.rates(given).sum(axis=1))])
    a, b = dynamics.loadings(schedule.times)
    bonds, targets, rows = -pt.concatenate([b.T, a[None]]), np.nan_to_num(panel.values.T - schedule.rates(curves)), []
    for target, unit in zip(targets, np.eye(columns), strict=True):
        slope = program.objective(unit)(curves.ravel())[1].reshape(curves.shape)
        variances, axes = np.linalg.eigh(slope @ slope.T)
        axes = axes[:, variances >= _SLOPE_TOLERANCE**2 / len(panel) * variances[-1]] * slope.any(axis=1)[:, None]
        scores = axes.T @ slope
        target += (scores * (axes.T @ curves)).sum(axis=0)
        rows.append(pt.dot(pt.dot(bonds, axes), scores))
    stacked = pt.stack(rows)
    return targets - stacked[:, -1], stacked[:, :-1]
