"""From a model and its priors to draws: search for the modes, learn the posterior's shape in a pilot run, sample."""

import time
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

from bayesterm.inference.build import Coordinates, coordinates, substitute
from bayesterm.inference.diagnostics import Diagnostics
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.sampler import memory, nuts, retries
from bayesterm.inference.sampler.chain_rule import chained
from bayesterm.inference.sampler.sample import Sample
from bayesterm.inference.sampler.search import Mode, climb, curvature, find_modes
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.sampler.starts import Starts, usual_count
from bayesterm.inference.sampler.transport import Transport, learn
from bayesterm.inference.sampler.weighting import UnevenWeights, corrected, trend
from bayesterm.inference.statespace.pricing_error import without_artefacts
from bayesterm.inference.statespace.space import MANY_DATES, StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.numerics.interpreter.program import Objective, Program, symbol

_ROUGH = 40.0  # on real curves, steps of 0.23 began to diverge about here


class Target:
    """The log posterior of a point of the sampling coordinates and, if the states are sampled, of their noise.

    An approximate likelihood has the term `trend`·point added, which its importance weights then leave out.
    """

    def __init__(
        self, space: StateSpace, made: Coordinates, treatment: StateTreatment, trend: np.ndarray | None = None
    ) -> None:
        self.space, self.coordinates, self.treatment, self.trend = space, made, treatment, trend
        self.point, self.size = self.coordinates.point, self.coordinates.point.type.shape[0]
        self.noise = symbol("noise", treatment.noise_shape(space))
        likelihood = treatment.log_likelihood(space, self.noise)
        self.log_density = self.coordinates.log_density + self.coordinates.on_point(likelihood)
        if trend is not None:
            self.log_density += (trend * self.point).sum()
        self.program = Program([self.point, self.noise], [self.log_density])
        self.anchors: tuple[np.ndarray, ...] = ()  # the points given to `anchored`, which make this target again

    def anchored(self, point: np.ndarray) -> "Target":
        """The same posterior, with the states' whitening at its best around this point."""
        values = [self.coordinates.values[name] for name in self.space.symbols]
        space = self.treatment.anchored(self.space, lambda: Program([self.point], values)(point))
        if space is None:
            return self
        other = Target(space, self.coordinates, self.treatment)
        other.anchors = (*self.anchors, point)
        return other

    @cached_property
    def compiled(self) -> Program:
        """`program`, left to PyTensor's compiler."""
        return Program([self.point, self.noise], [self.log_density], by_pytensor=True)

    def through(self, transport: Transport, backend: str = "interpreter") -> Callable[[], Objective]:
        """The same density in coordinates that the transport maps onto `point`."""
        if backend == "pytensor":
            return chained(transport, self.compiled)
        white = symbol("white", (self.size,))
        point, log_jacobian = transport.forward(white[None], pt)
        (density,) = substitute([self.log_density], {self.point: point[0]})
        return Program([white, self.noise], [density + log_jacobian[0]]).objective

    def gradients(self, rows: np.ndarray) -> np.ndarray:
        """By `point`, for rows of (point, noise)."""
        objective = self.program.objective()
        return np.array([objective(row)[1][: self.size] for row in rows])


type Judge = Callable[[Sample], Diagnostics]


def sample(
    space: StateSpace, priors: Mapping[str, Prior], settings: Settings, treatment: StateTreatment, judge: Judge
) -> Sample:
    """A run that has not converged becomes the pilot of another, at most `settings.retries` times.

    After divergences the next run takes smaller steps. A longer one is thinned to the draws asked for.
    """
    with threadpool_limits(1):
        return _Sampler(space, priors, settings, treatment).run(judge)


def standardised(
    space: StateSpace, priors: Mapping[str, Prior], settings: Settings, treatment: StateTreatment
) -> tuple[Target, Transport, list[tuple[float, float]]]:
    """What the search and the pilot learn: the target, a map that makes it nearly standard normal, and rival modes."""
    with threadpool_limits(1):
        sampler = _Sampler(space, priors, settings, treatment)
        transport, rivals, *_ = sampler.tuned()
    return sampler.target, transport, rivals


class _Sampler:
    def __init__(
        self, space: StateSpace, priors: Mapping[str, Prior], settings: Settings, treatment: StateTreatment
    ) -> None:
        self.space, self.settings, self.rng = space, settings, np.random.default_rng(settings.seed)
        self.seconds: dict[str, float] = {}
        self.clock = time.perf_counter()
        self.target = Target(space, coordinates(space, priors), treatment)
        made = self.target.coordinates
        self.report = Program([made.point], [*made.values.values(), *made.terms.values()])
        self._lap("build")

    def _lap(self, stage: str) -> None:
        now = time.perf_counter()
        self.seconds[stage], self.clock = self.seconds.get(stage, 0.0) + now - self.clock, now

    def tuned(self) -> tuple[Transport, list[tuple[float, float]], np.ndarray, float, int]:
        """After the search and the pilot: the map, the rivals, points to start at, the step and the tuning left."""
        settings = self.settings
        mode, rivals, rows = self._search()
        self._lap("search")
        transport, step, tune = Transport(mode.point, mode.root), nuts.STEPS[0], settings.tune
        if settings.pilot:
            pilot = self._nuts(transport, rows, *settings.pilot, min(settings.target_accept, 0.85), step)
            if pilot.interrupted:
                raise KeyboardInterrupt
            rows, tune = pilot.points.reshape(-1, rows.shape[1]), tune - sum(settings.pilot)
            self._even_out_weights(rows)
            rows = self._anchored_amid(rows) if self.space.anchors_after_pilot else rows
            transport, step = self._learn(rows), nuts.STEPS[int(pilot.statistics["diverging"].any())]
            if self.space.errors.autocorrelated:  # their scales have steep tails, which a short pilot seldom reaches
                integrated = rows.shape[1] == self.target.size  # else the states' noise swamps the measure
                if integrated and self._roughness(transport, rows) > _ROUGH:
                    step = nuts.STEPS[2]
                elif not integrated or self.space.dates <= MANY_DATES:  # so many dates leave no such tails
                    step = nuts.STEPS[1]
        self._lap("pilot")
        return transport, rivals, rows, step, tune

    def run(self, judge: Judge) -> Sample:
        settings, size = self.settings, self.target.size
        transport, rivals, rows, step, tune = self.tuned()
        result, earlier, thin = None, rows[:0], 1
        for attempt in range(1 + settings.retries):
            try:
                if result:
                    earlier = np.concatenate([earlier[::2], _spaced(rows, 3000)])
                    transport = self._learn(earlier)
                run = self._nuts(
                    transport, rows, tune, thin * settings.draws, settings.target_accept, step, settings.backend
                )
            except KeyboardInterrupt:
                if result is None:
                    raise
                break
            self._lap("sampling")
            if run.interrupted and result:
                break
            one_left = attempt + 1 == settings.retries
            safer, run = run.safer_step(bold=one_left), run.thinned(thin)
            rows = run.points.reshape(-1, rows.shape[1])
            named, made = self.report.map(rows[:, :size]), self.target.coordinates
            result = Sample(
                self.target.space,
                dict(zip(made.values, named, strict=False)),
                dict(zip(made.terms, named[len(made.values) :], strict=True)),
                rows[:, size:].reshape(len(rows), self.space.factors, -1) if rows.shape[1] > size else None,
                run.statistics,
                run.interrupted,
                rivals,
                attempt + 1,
                self.seconds,
                thin,
            )
            if (log_ratios := self._log_weights(rows)) is not None:
                result = corrected(result, log_ratios, self.rng)
                self._lap("sampling")
            if run.interrupted or not settings.can_converge or retries.settled(found := judge(result), attempt + 1):
                break
            step = safer if found.divergences else step
            room = memory.longest_run(self.space, settings.chains * settings.draws, self.target.treatment)
            thin = int(min(retries.next_length(found, thin, step, one_left), room))
        assert result
        return result

    def _search(self) -> tuple[Mode, list[tuple[float, float]], np.ndarray]:
        """The mode with the most mass, its rivals, and points around it.

        With the noise held at random signs, the whitened density is close to the marginal density of the parameters.
        """
        target, starts = self.target, Starts(self.space, self.target.coordinates)
        noise = self.rng.choice([-1.0, 1.0], target.noise.type.shape)
        make: Callable[[], Objective] = partial(target.program.objective, noise)
        if (linearised := self.space.linearised_loglik) is not None:
            made = target.coordinates
            make = Program([made.point], [made.log_density + made.on_point(linearised)]).objective
        count, first = self.settings.starts, 0 if self.settings.starts else self.space.declaration.starts
        found = find_modes(make, starts.fresh, starts.redraw_errors, count or usual_count(self.space), self.rng, first)
        names = target.coordinates.values
        found = without_artefacts(self.space, found, lambda u: dict(zip(names, self.report.map(u[None]), strict=False)))
        modes = [_polished(make(), mode) for mode in found if mode.value > found[0].value - 30]
        best, *others = sorted(modes, key=lambda mode: -mode.log_mass)
        total = np.logaddexp.reduce([mode.log_mass for mode in modes])
        rivals = [(float(np.exp(mode.log_mass - total)), best.value - mode.value) for mode in others]
        objective = target.program.objective(noise)
        for _ in range(target.treatment.anchorings):
            if (anchored := self.target.anchored(best.point)) is self.target:
                break
            self.target, objective, last = anchored, anchored.program.objective(noise), best
            best = _polished(objective, climb(objective, best.point, 5, best.root) or best)
            if best.is_near(last):
                break
        around = best.point + self.rng.standard_normal((40, target.size)) @ best.root.T
        near = [point for point in around if objective(point)[0] > best.value - 3 * target.size] or [best.point]
        return best, rivals, np.array([np.r_[point, noise.ravel()] for point in near])

    def _even_out_weights(self, rows: np.ndarray) -> None:
        """An approximate likelihood is anchored amid the pilot's draws, and takes up their weights' trend."""
        if (limit := self.target.treatment.uneven_limit(self.space)) is None:
            return
        self.target, rows = self.target.anchored(np.median(rows, axis=0)), _spaced(rows, 600)
        slope, spread = trend(rows, np.asarray(self._log_weights(rows)))
        if np.isfinite(limit) and not spread <= limit:
            raise UnevenWeights(spread)
        self.target = Target(self.target.space, self.target.coordinates, self.target.treatment, slope)

    def _log_weights(self, rows: np.ndarray) -> np.ndarray | None:
        target, points = self.target, rows[:, : self.target.size]
        values = dict(zip(target.coordinates.values, self.report.map(points), strict=False))
        found = target.treatment.log_weights(target.space, values, self.rng)
        return found if found is None or target.trend is None else found - points @ target.trend

    def _anchored_amid(self, rows: np.ndarray) -> np.ndarray:
        """Anchors the target amid those draws. Their noise then stands for other states, so it is drawn afresh."""
        points, noise = np.split(rows, [self.target.size], axis=1)
        self.target = self.target.anchored(np.median(points, axis=0))
        return np.c_[points, 0.7 * self.rng.standard_normal(noise.shape)]

    def _roughness(self, transport: Transport, rows: np.ndarray) -> float:
        """How far the gradient is from a standard normal's at the worst hundredth of the draws, as a squared length."""
        objective, white = self.target.through(transport)(), transport.inverse(_spaced(rows, 600))
        return float(np.quantile([((objective(row)[1] + row) ** 2).sum() for row in white], 0.99))

    def _learn(self, rows: np.ndarray) -> Transport:
        rows = _spaced(rows, 4000)
        return learn(rows[:, : self.target.size], self.target.gradients(rows))

    def _nuts(
        self,
        transport: Transport,
        rows: np.ndarray,
        tune: int,
        draws: int,
        accept: float,
        longest_step: float,
        backend: str = "interpreter",
    ) -> nuts.Run:
        """Chains that begin at random rows; both those and the result are in the target's own coordinates."""
        size, settings = self.target.size, self.settings
        starts = _spaced(rows, 200).copy()
        starts[:, :size] = transport.inverse(starts[:, :size])
        run = nuts.run(
            self.target.through(transport, backend),
            starts,
            int(self.rng.integers(2**31)),
            draws=draws,
            tune=tune,
            chains=settings.chains,
            progress=settings.progress,
            target_accept=accept,
            max_step_size=float(longest_step),
        )
        for chain in run.points:
            chain[:, :size] = transport.forward(chain[:, :size], np)[0]
        return run


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: -(-len(rows) // most)]


def _polished(objective: Objective, mode: Mode) -> Mode:
    """The mode with its curvature measured where the climb ended. No axis grows more than threefold."""
    values, vectors = np.linalg.eigh(curvature(objective, mode.point, mode.root))
    return Mode(mode.point, mode.value, mode.root @ vectors / np.sqrt(np.maximum(np.abs(values), 0.1)))
