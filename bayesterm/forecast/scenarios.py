"""Scenario sets: paths of rates and discount factors under P or Q, made a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayesterm.dynamics.credit import has_fixed_curve
from bayesterm.dynamics.measure import Measure
from bayesterm.errors import SettingError
from bayesterm.forecast.conditioning import ConditioningPath
from bayesterm.forecast.observables import Observable, warn_of_unpriced
from bayesterm.forecast.origin import LONGEST_STEP, Origin, fine_steps
from bayesterm.inference.sampler import memory
from bayesterm.numerics.indices import blocks
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.curves import INSTANT
from bayesterm.pricing.matching.shift import later, no_bond_prices, shift_of

_MOST_TIMES, _MOST_BYTES = 40_000, 4e9


def time_grid(horizon: float, step: float) -> np.ndarray:
    """From zero to the horizon, which must be a whole number of steps."""
    count = round(horizon / step)
    if not count or abs(count * step - horizon) > 1e-6:
        raise SettingError(
            f"The horizon of {horizon:.4g} years is {horizon / step:.4g} steps. Make it a whole number of them: a year "
            "is 12 months, 52 weeks or 365 days, and step=1/252 is a business day."
        )
    if count > _MOST_TIMES:
        raise SettingError(f"That is {count:,} steps, and the limit is {_MOST_TIMES:,}. Take a longer step.")
    return np.linspace(0, horizon, count + 1)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Path i runs under the origin's draw `draws[i]`. The same seed, times and draws give the same states."""

    origin: Origin
    draws: np.ndarray
    times: np.ndarray
    observable: Observable
    factors: tuple[str, ...]
    measure: Measure
    seed: int
    conditioning: ConditioningPath | None = None

    def __post_init__(self) -> None:
        if self.measure == "Q" and not self.origin.model_draws.dynamics.convexity:
            raise SettingError(
                "This model's bond prices leave arbitrage, so it has no measure Q under which they are martingales. "
                "Use measure='P', or an arbitrage-free model such as afns."
            )
        if self.measure == "Q" and has_fixed_curve(self.origin.model_draws.dynamics):
            raise SettingError("A fixed discount curve has no dynamics under Q. Use measure='P', or fit rates as well.")
        for time in self.conditioning.times if self.conditioning else ():
            if np.abs(self.times - time).min() > 1e-6:
                raise SettingError(f"A rate is given at {time:.4g} years, which is not one of the scenarios' times.")

    @cached_property
    def frame(self) -> xr.Dataset:
        """The coordinates and attributes, with no path's values."""
        coords = {"path": np.arange(len(self.draws)), "time": self.times, "factor": list(self.factors)}
        labelled = {"maturity": list(self.observable.labels), "years": ("maturity", self.observable.years)}
        about = {"measure": self.measure, "kind": self.observable.name, "seed": self.seed}
        return xr.Dataset(None, {**coords, **labelled, "draw": ("path", self.draws)}, about)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        both = ("path", "time")
        return {"discount": both, "short_rate": both, "rate": (*both, "maturity"), "state": (*both, "factor")}

    @property
    def size(self) -> float:
        """The bytes of all paths' values."""
        return 8.0 * len(self.draws) * len(self.times) * (2 + len(self.observable.labels) + len(self.factors))

    def __iter__(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """Some consecutive paths, and each variable's values on them."""
        steps, ends = fine_steps(self.times[1:], LONGEST_STEP)
        fine, kept = np.cumsum(steps), np.r_[0, ends + 1]
        accrual, rates = self._accrual(np.linspace(0, self.times[-1], 1 + len(steps))), self.observable.at(self.times)
        for number, block in enumerate(blocks(len(self.draws), len(steps), 1_500_000)):
            origin = self.origin.take(self.draws[block])
            paths = origin.paths(fine, np.random.default_rng([self.seed, number, 1]), self.measure)
            if self.conditioning:
                self.conditioning.impose(origin, fine, paths, self.measure)
            for part in blocks(len(paths), len(steps) * (len(self.observable.labels) + 6)):
                values = origin.model_draws.take(part).values
                states = np.hstack([origin.states[part, None], paths[part]])
                short, known = np.moveaxis(accrual(values, states), -1, 0)
                interest = np.cumsum(known[:, :-1] + steps[0] / 2 * short[:, 1:], axis=1)
                made = {"discount": np.exp(-np.pad(interest, ((0, 0), (1, 0))))[:, kept], "short_rate": short[:, kept]}
                made |= {"rate": rates(values, states[:, kept]), "state": states[:, kept]}
                if shift_of(origin.model_draws.dynamics):
                    self._require_finite(made)
                warn_of_unpriced(made["rate"])
                yield slice(block.start + part.start, block.start + part.stop), made

    def _require_finite(self, made: dict[str, np.ndarray]) -> None:
        if (broken := ~np.isfinite(made["rate"] + made["discount"][..., None]).all(axis=0)).any():
            raise no_bond_prices(np.add.outer(self.times, self.observable.years)[broken].min())

    def _accrual(self, times: np.ndarray) -> Observable:
        """At evenly spaced times: the short rate, and the part of a step's interest that is known at its start.

        ∫r over a step Δ is Δ·y + (Δ/2)·(r′ − f), for the zero yield y and forward rate f of maturity Δ and the next
        short rate r′. That is the trapezoid rule, corrected so that each step reprices its own bond.
        """
        dynamics, step = later(self.origin.model_draws, times).dynamics, times[1]

        def graph(states: Tensor, _: int) -> Tensor:
            logs = dynamics.log_discount(np.array([INSTANT, step, step + INSTANT]), states)
            forward = (logs[1] - logs[2]) / INSTANT  # over the same instant as r′, so that a jump in the shift cancels
            return pt.stack([-logs[0] / INSTANT, -logs[1] - step / 2 * forward])

        return Observable(self.origin.model_draws, graph)

    def in_memory(self) -> xr.Dataset:
        if self.size > min(_MOST_BYTES, memory.available()):
            raise SettingError(
                f"These scenarios take {self.size / 1e9:,.1f} GB. Stream them to a file with out='scenarios.nc', or "
                "ask for fewer paths or maturities."
            )
        shapes = {name: [self.frame.sizes[dim] for dim in dims] for name, dims in self.dims.items()}
        arrays, test = {name: np.empty(shape) for name, shape in shapes.items()}, Martingale(self)
        for paths, made in test:
            for name, array in arrays.items():
                array[paths] = made[name]
        return test.summary().assign({name: (self.dims[name], array) for name, array in arrays.items()})


class Martingale:
    """Passes the blocks on, and meanwhile averages discount/P(0, t) − 1, whose mean is zero under Q.

    P is the path's own draw's. In a matched model that is the market's, as far as the market's curve goes.
    """

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios, self._sums = scenarios, np.zeros((3, len(scenarios.times)))
        self.applies = scenarios.measure == "Q" and not scenarios.conditioning

    def __iter__(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        origin, times = self.scenarios.origin, self.scenarios.times
        bonds = Observable(
            origin.model_draws, lambda states, _: origin.model_draws.dynamics.log_discount(times[1:], states)
        )
        for paths, made in self.scenarios:
            if self.applies:
                values = origin.model_draws.take(self.scenarios.draws[paths]).values
                prices = np.exp(bonds(values, made["state"][:, :1])[:, 0])
                excess = made["discount"][:, 1:] / prices - 1
                self._sums[:, 1:] += excess.sum(axis=0), (excess**2).sum(axis=0), prices.sum(axis=0)
            yield paths, made

    def summary(self) -> xr.Dataset:
        """The scenarios' coordinates, and under Q the test's `martingale_error` and `martingale_se` by time.

        A matched model's test also has the mean of P(0, t), as `market_discount`.
        """
        frame, count = self.scenarios.frame, len(self.scenarios.draws)
        if not self.applies:
            return frame
        mean, square, prices = self._sums / count
        if shift_of(self.scenarios.origin.model_draws.dynamics):
            frame = frame.assign(market_discount=("time", np.r_[1, prices[1:]]))
        se = np.sqrt(np.maximum(square - mean**2, 0) / max(count - 1, 1))
        return frame.assign(martingale_error=("time", mean), martingale_se=("time", se))
