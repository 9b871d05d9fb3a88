"""Options under any dynamics, by randomised quasi-Monte Carlo with the underlying swap as a control variate.

Gaussian and independent square-root models are drawn exactly at each expiry, under its forward measure. Any other model
walks under Q by its own transition law, and is discounted by the trapezoid rule; so does every model for a compounded
rate. All draws share their shocks, so the error moves a price's distribution and hardly widens it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from bayesterm.dynamics.draws import ModelDraws, StepLaw
from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Mask
from bayesterm.pricing.matching.shift import unshifted
from bayesterm.pricing.options.affine.coefficients import Coefficients, chi_square_law
from bayesterm.pricing.options.bounded import BoundedCurves
from bayesterm.pricing.options.instruments import Strip
from bayesterm.pricing.options.shocks import Shocks, path_normals, sobol_normals
from bayesterm.pricing.options.underlying import TimeGrid, TimeValue, Underlying, cash_flows

REPLICATES, _BATCH, _INSTANT, _STEPS_A_YEAR = 16, 4096, 1e-4, 24

type Outcomes = Iterator[tuple[Array, Array]]
"""At each expiry: the paths' discount factors, and their states (N, paths)."""


class Simulation:
    """`model` holds the coefficients of affine dynamics. Cases run over draws and then dates."""

    def __init__(
        self, model_draws: ModelDraws, model: Coefficients | None, grid: TimeGrid, states: Array, paths: int
    ) -> None:
        self.model_draws, self.model, self.grid, self.states = model_draws, model, grid, states
        self.size = min(2 ** int(np.ceil(np.log2(paths / REPLICATES))), _BATCH)
        self.together = min(REPLICATES, _BATCH // self.size)
        self.batches = -(-paths // (self.size * self.together))
        self.laws = model.square_root_laws(grid.expiries) if model else None
        known = bool(model and model.gaussian) or (self.laws is not None and self.laws[:, :, 3].min() > 0)
        self.exact = known and not len(grid.periods)
        bound = bound_of(unshifted(model_draws.dynamics))
        self.bounded = bound and BoundedCurves(model_draws, bound, states, grid.times[-1])
        self._programs: dict[bytes, Program] = {}
        self._quantiles: dict[tuple[float, ...], CubicSpline] = {}

    def time_values(self, strips: Sequence[Strip], swaps: Sequence[Underlying], seed: int) -> list[TimeValue]:
        """One for each strip. A price within three standard errors of zero is not told from it."""
        draws, dates, n = self.states.shape
        totals = np.zeros((len(strips), draws * dates, self.batches, self.together))
        values, flows = [swap.payer_value for swap in swaps], list(map(cash_flows, strips, swaps))
        decided = [strip.times[:, 1] if strip.compounded else strip.expiries for strip in strips]
        legs = [{place: leg for leg, place in enumerate(self.grid.expiry_place(times).tolist())} for times in decided]
        horizons = [times[0] for times in decided if len(times) == 1]
        for batch in range(self.batches):
            rng = np.random.default_rng([seed, batch])
            shape = n, self.together, self.size, rng
            normals = sobol_normals(*shape) if self.exact else path_normals(self._steps[0], horizons, *shape)
            for case, (draw, date) in enumerate(np.ndindex(draws, dates)):
                start = self.states[draw, date]
                rng = np.random.default_rng([seed, batch, 1])
                outcomes = self._jump(draw, start, normals) if self.exact else self._walk(draw, date, normals, rng)
                discounts = []
                for place, (discount, states) in enumerate(outcomes):
                    discounts.append(discount)
                    for k, strip in enumerate(strips):
                        if (leg := legs[k].get(place)) is not None:
                            if strip.compounded:
                                bonds = np.array([discounts[i] for i in self.grid.expiry_place(strip.times[leg])])
                            else:
                                elapsed = self.grid.expiries[place]
                                bonds = discount * np.exp(self._log_discount(draw, strip.tenors[leg], states, elapsed))
                            swap = flows[k][leg, :, case] @ bonds
                            totals[k, case, batch] += self._controlled(swap, values[k][leg, case])
        totals = totals.reshape(*totals.shape[:2], -1)
        prices, errors = np.maximum(totals.mean(axis=2), 0), totals.std(axis=2, ddof=1) / np.sqrt(totals.shape[2])
        return [TimeValue.known_above(3 * error, price, error) for price, error in zip(prices, errors, strict=True)]

    def _controlled(self, swap: Array, value: float) -> Array:
        """Each replicate's price of the side that is out of the money, corrected by its error in the swap's value."""
        payoff = np.maximum(-swap if value > 0 else swap, 0)
        centred = swap - swap.mean()
        slope = payoff @ centred / max(float(centred @ centred), 1e-300)
        return (payoff - slope * (swap - value)).reshape(self.together, -1).mean(axis=1)

    def _log_discount(self, draw: int, times: Array, states: Array, elapsed: float) -> Array:
        """(times, paths), for states `elapsed` years after the pricing date."""
        if self.model:
            places = self.grid.place(times)
            return -self.model.a[draw, places, None] - self.model.b[draw, places] @ states
        if self.bounded:
            return self.bounded.log_discount(times, states)
        model_draws = self.model_draws
        if (key := times.tobytes()) not in self._programs:
            given = symbol("states", states.shape), symbol("elapsed", ())
            self._programs[key] = model_draws.program([model_draws.dynamics.log_discount(times, *given)], *given)
        return self._programs[key](*(value[draw] for value in model_draws.values.values()), states, elapsed)[0]

    def _short_rate(self, draw: int, states: Array, elapsed: float) -> Array:
        if self.model:
            return self.model.rate[draw, 0] + self.model.rate[draw, 1:] @ states
        return self._log_discount(draw, np.array([_INSTANT]), states, elapsed)[0] / -_INSTANT

    def _jump(self, draw: int, start: Array, normals: Array) -> Outcomes:
        assert self.model
        discounts = np.exp(self._log_discount(draw, self.grid.expiries, start[:, None], 0.0))
        if len(self._quantiles) > 1000:
            self._quantiles.clear()
        for place, discount in enumerate(discounts):
            if self.laws is None:
                variances, axes = np.linalg.eigh(self.model.covariance[draw, place, :, :, 0])
                root = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
                yield discount, (self.model.mean[draw, place] @ np.r_[1, start])[:, None] + root @ normals
            else:
                laws = np.transpose(chi_square_law(self.laws[draw, place], start))
                yield discount, np.array([self._quantile(*law)(z) for law, z in zip(laws, normals, strict=True)])

    def _quantile(self, *law: float) -> CubicSpline:
        """A scaled noncentral chi-square as a function of a standard normal."""
        from scipy.stats import ncx2  # slow to import

        if law not in self._quantiles:
            freedom, noncentrality, scale = law
            scores = np.linspace(-6.2, 6.2, 33 if freedom > 20 else 401)
            values = ncx2.ppf(ndtr(scores), freedom, noncentrality)
            if (lost := ~np.isfinite(values)).any():  # scipy's root finder fails just above a pile at zero
                grid = np.nanmax(values) * np.geomspace(1e-12, 1, 1000)
                values[lost] = np.interp(ndtr(scores[lost]), ncx2.cdf(grid, freedom, noncentrality), grid)
            self._quantiles[law] = CubicSpline(scores, scale * values)
        return self._quantiles[law]

    @cached_property
    def _steps(self) -> tuple[Array, Mask]:
        """The steps, shorter before an early expiry, and which of them end at an expiry."""
        expiries = self.grid.expiries[self.grid.expiries > 0]
        intervals = np.diff(expiries, prepend=0)
        counts = np.ceil(intervals * np.maximum(_STEPS_A_YEAR, 8 / expiries) - 1e-6).astype(int)
        return np.repeat(intervals / counts, counts).round(12), np.isin(np.arange(counts.sum()), np.cumsum(counts) - 1)

    @cached_property
    def _transitions(self) -> dict[float, StepLaw]:
        steps = np.unique(self._steps[0])
        return dict(zip(steps.tolist(), self.model_draws.transitions(steps, "Q"), strict=True))

    def _states(self, draw: int, start: Array, normals: Array, rng: np.random.Generator) -> Iterator[Array]:
        """(N, paths): at first, and after each step."""
        laws = {step: law.take(np.array([draw])) for step, law in self._transitions.items()}
        yield (states := np.repeat(start[:, None], normals.shape[2], axis=1))
        for step, shocks in zip(self._steps[0], normals, strict=True):
            yield (states := laws[step].draw(states, cast(np.random.Generator, Shocks(shocks, rng))))

    def _walk(self, draw: int, date: int, normals: Array, rng: np.random.Generator) -> Outcomes:
        walk, (steps, expires) = self._states(draw, self.states[draw, date], normals, rng), self._steps
        if self.bounded:
            yield from self.bounded.outcomes(draw, date, steps, np.r_[self.grid.expiries[0] == 0, expires], walk)
            return
        rate, integral = self._short_rate(draw, states := next(walk), 0.0), np.zeros(normals.shape[2])
        if self.grid.expiries[0] == 0:
            yield np.exp(-integral), states
        for step, expiry, elapsed, states in zip(steps, expires, np.cumsum(steps), walk, strict=True):
            earlier, rate = rate, self._short_rate(draw, states, elapsed)
            integral += step / 2 * (earlier + rate)
            if expiry:
                yield np.exp(-integral), states
