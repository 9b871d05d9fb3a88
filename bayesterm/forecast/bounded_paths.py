"""The rates on paths under Q of a model with a lower bound: they reprice the day's curve, and keep the bound.

    r(t) = max(x(t) + δ(t) + c(t), bound) + ψ(t)

x is the shadow rate. Each draw's δ gives Krippner's formula the day's forward rates, so it matters only if the model
is matched. ψ is zero, except where those rates are below the bound. c mends the formula's error. It is common to the
draws, and comes from a pilot set that is independent of the delivered one. The curve on a path at time t is Krippner's,
with the shadow forward rate of maturity τ lifted by δ(t + τ) + c(t, τ). The pilot finds that c so that discounted bonds
keep their mean value.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator

from bayesterm.dynamics.composed import Composed
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import LowerBound, Nodes
from bayesterm.dynamics.shadow.lift import Discounting, ShadowForwards, around, gap_for, tabulated_curves
from bayesterm.forecast.antithetic import PairedMean, PairedWalk, paired_draws
from bayesterm.forecast.origin import Origin
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Indices, Tensor, TensorLike

_LEAST_PILOT = 4096
_MOST_PILOT = 8192
"""Between these limits the pilot has as many paths as the set."""

_MOST_PILOT_STEPS = 1200

_KNOT_SPACING = 0.35
"""Of the times at which the pilot finds c(t, τ), in the root of years."""

_MATURITY_SPACING = 0.12
"""The same for its maturities."""

_TOLERANCE = 1e-6
"""A forward rate that is off by less than this, 0.01 bp, counts as met."""

_LEAST_EXCESS = 3e-4
"""Where the forward rate is nearer to the bound, too few paths are above it to show c(t, τ), which is interpolated."""

_LIFT, _BELOW = "lift of the shadow rate", "forward rate below the bound"


@dataclass(frozen=True, eq=False)
class _Table:
    """A function that is linear between the `times`. `values` (2, times, draws) are it and its integral from zero."""

    times: Array
    values: Tensor

    @classmethod
    def of(cls, times: Array, values: Array) -> "_Table":
        return cls(times, np.stack([values, cumulative_trapezoid(values, times, axis=0, initial=0)]))

    def _place(self, times: Array) -> tuple[Indices, Array, Array]:
        """Each time's interval, how far into it the time is, and its width."""
        k = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        return k, (times - self.times[k])[..., None], np.diff(self.times)[k][..., None]

    def at(self, times: Array) -> Array:
        """(times, draws)."""
        k, past, width = self._place(times)
        return self.values[0][k] + past / width * (self.values[0][k + 1] - self.values[0][k])

    def integral(self, ends: Array) -> Tensor:
        """(..., draws), for arrays and for graphs."""
        k, past, width = self._place(ends)
        share = past**2 / (2 * width)
        return self.values[1][k] + (past - share) * self.values[0][k] + share * self.values[0][k + 1]

    def means(self, edges: Array) -> Array:
        """(stretches, draws)."""
        return np.diff(self.integral(edges), axis=0) / np.diff(edges)[:, None]

    def take(self, draws: Indices) -> "_Table":
        return replace(self, values=self.values[..., draws])


@dataclass(frozen=True, eq=False)
class _Lifted:
    """The discount map on the paths, for states that hold `start` (dates) years after the origin.

    `correction` (maturities, dates) is c(t, τ) at those `maturities`.
    """

    bound: LowerBound
    lift: _Table
    below: _Table | None
    start: Array
    maturities: Array
    correction: Array

    convexity = True

    def log_discount(self, times: ArrayLike, states: Tensor, elapsed: TensorLike = 0.0) -> Tensor:
        nodes = Nodes(times)
        lifted = self.lift.integral(np.add.outer(nodes.edges, self.start))[..., 0]
        correction = np.transpose([np.interp(nodes.years, self.maturities, column) for column in self.correction.T])
        lift = (lifted[1:] - lifted[:-1]) / np.maximum(np.diff(nodes.edges), 1e-12)[:, None] + correction
        logs = self.bound.lifted_log_discount(times, states, lift)
        if self.below is None:
            return logs
        below = self.below.integral(np.add.outer(np.r_[0, times], self.start))[..., 0]
        return logs - (below[1:] - below[:1])


class BoundedRates:
    """For paths at evenly spaced `times` under the origin's `draws`, with bonds of up to `reach` years on them.

    `std_error` (times) is that of the pilot's mean discount factor, which passes into the set's.
    """

    def __init__(
        self, origin: Origin, bound: LowerBound, draws: Indices, times: Array, reach: float, rng: np.random.Generator
    ) -> None:
        used, self._owner = np.unique(draws, return_inverse=True)
        self._origin, self._bound, self._times = origin.take(used), bound, times
        model_draws, states = self._origin.model_draws, self._origin.states
        self._maturities = (_MATURITY_SPACING * np.arange(2 + int(np.sqrt(reach) / _MATURITY_SPACING))) ** 2
        self._grid, logs = tabulated_curves(model_draws, states[:, None], times[-1] + self._maturities[-1] + times[1])
        self._logs, self._short = logs[:, 0].T, ShadowForwards.of(model_draws, bound, np.zeros(1))
        curve = CubicSpline(self._grid, self._logs)
        excess = -curve(self._grid, 1) - self._short.bound
        self._lift = _Table.of(self._grid, self._inverted(excess))
        self._below = _Table.of(self._grid, np.minimum(excess + _TOLERANCE, 0))
        self.pilot_paths = min(max(len(draws), _LEAST_PILOT), _MOST_PILOT)
        self._calibrate(curve, rng)

    def _inverted(self, excess: Array) -> Array:
        """δ (times, draws), with which Krippner's forward rates exceed the bound by so much."""
        forwards, states = ShadowForwards.of(self._origin.model_draws, self._bound, self._grid), self._origin.states.T
        laws = (forwards.at(k, slice(None), states) for k in range(len(excess)))
        return np.array([gap_for(wanted, sd) - gaps for wanted, (gaps, sd) in zip(excess, laws, strict=True)])

    def _calibrate(self, curve: CubicSpline, rng: np.random.Generator) -> None:
        """Walk the pilot, and find c(t) at each of its steps and c(t, τ) at some."""
        count = self.pilot_paths
        draws = self._owner[paired_draws(count, len(self._owner))]
        times = np.linspace(0, self._times[-1], min(len(self._times), 1 + _MOST_PILOT_STEPS))
        roots = np.linspace(0, 1, 2 + int(np.sqrt(times[-1]) / _KNOT_SPACING))
        knots, edges = np.unique((roots**2 * (len(times) - 1)).round().astype(int)), around(times)
        forwards = ShadowForwards.of(self._origin.model_draws, self._bound, self._centres)
        pilot, running, step = self._origin.take(draws), Discounting(np.ones(count), _TOLERANCE), times[1]
        walk = PairedWalk(self._origin, np.full(len(times) - 1, step.round(12)), rng).walk(pilot)
        frequency = np.bincount(draws, minlength=len(self._origin)) / count

        def shares(time: float) -> Array:
            """Each path's P(0, t) over the mean: so weighted, the mean discount factor is the mean curve's."""
            prices = np.exp(curve(time))
            return (prices / (prices * frequency).sum())[draws]

        held = np.ones(count)
        short, errors = np.zeros(len(times)), [0.0]
        surface = [np.zeros(len(self._centres))]  # at first δ alone gives the curve
        for k, states in enumerate(walk, 1):
            stretch = edges[k - 1 : k + 1]
            wanted = (-np.diff(curve(stretch), axis=0) / step - self._short.bound - self._below.means(stretch))[
                0, draws
            ]
            gaps = self._short.at(0, draws, states.T)[0] + self._lift.means(stretch)[0, draws]
            running.ratios, held = running.ratios / held, shares(stretch[1])
            running.ratios *= held
            surplus, short[k] = running.advance(gaps, None, step, wanted) - wanted, running.lift
            if k in knots:  # the running ratios are half a step ahead
                ratios, last = running.ratios * np.exp(surplus * step / 2), held
                bonds = Discounting(ratios, _TOLERANCE, running.lift)
                errors.append(PairedMean((bonds.ratios - held)[:, None]).std_error[0])
                ends = times[k] + self._centres
                excess, lift, found = -curve(ends, 1) - self._short.bound, self._lift.at(ends), {}
                for j in np.flatnonzero(excess.mean(axis=1) > _LEAST_EXCESS).tolist():
                    gaps, sd = forwards.at(j, draws, states.T)
                    bonds.ratios, last = bonds.ratios / last, shares(times[k] + self._maturities[j + 1])
                    bonds.ratios *= last
                    bonds.advance(gaps + lift[j, draws], sd, np.diff(self._maturities)[j], excess[j, draws])
                    found[j] = bonds.lift
                surface.append(np.interp(range(len(ends)), [*found], [*found.values()]) if found else surface[-1])
        self._correction = np.interp(self._times[1:], times[1:], short[1:])
        self._surface = PchipInterpolator(np.sqrt(times[knots]), surface)
        self.std_error = np.interp(self._times, times[knots], errors)

    @property
    def _centres(self) -> Array:
        return (self._maturities[1:] + self._maturities[:-1]) / 2

    def accrue(self, paths: slice, states: Array) -> tuple[Array, Array]:
        """For those paths' states (paths, times, N): r, and ∫(r − f) for the day's forward rate f, after time zero."""
        draws, short, edges, step = self._owner[paths], self._short, around(self._times), self._times[1]
        used, place = np.unique(draws, return_inverse=True)
        lift, below = (table.take(used).means(edges).T[place] for table in (self._lift, self._below))
        gaps = (states[:, 1:] @ short.loading[0].T[draws, :, None])[..., 0] + short.intercept[0, draws, None]
        rates = short.bound[draws, None] + np.maximum(gaps + lift + self._correction, 0) + below
        surplus = rates + np.diff(CubicSpline(self._grid, self._logs[:, used])(edges), axis=0).T[place] / step
        return rates, step * (np.cumsum(surplus, axis=1) - surplus / 2)

    def later(self, elapsed: Array) -> ModelDraws:
        """The draws with the paths' discount map, for states that hold `elapsed` (dates) years after the origin."""
        model_draws = self._origin.model_draws
        symbols = {name: symbol(name, (2, len(self._grid), 1)) for name in self._tables}
        tables = {name: _Table(self._grid, values) for name, values in symbols.items()}
        correction = self._surface(np.sqrt(elapsed)).T
        curve = _Lifted(self._bound, tables[_LIFT], tables.get(_BELOW), elapsed, self._centres, correction)
        dynamics = model_draws.dynamics
        assert isinstance(dynamics, Composed)
        lifted = Composed(dynamics, curve, dynamics.day)
        return ModelDraws(lifted, {**model_draws.symbols, **symbols}, {**model_draws.values, **self._tables})

    def values(self, paths: slice) -> dict[str, Array]:
        """Those paths' values for the symbols of `later`."""
        values = {**self._origin.model_draws.values, **self._tables}
        return {name: value[self._owner[paths]] for name, value in values.items()}

    @property
    def _tables(self) -> dict[str, Array]:
        tables = {_LIFT: self._lift} | ({_BELOW: self._below} if self._below.values[1, -1].any() else {})
        return {name: np.moveaxis(table.values, -1, 0) for name, table in tables.items()}
