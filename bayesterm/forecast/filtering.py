"""New dates taken in one by one under every draw: log p(y_t | earlier quotes, θ), and the states that follow.

A linear Gaussian model with errors independent over time gets Kalman's filter, and proxies need none. Any other model
gets a small particle filter for each draw, which starts from that draw's last state and proposes from the Gaussian
approximation given the new quotes. Its weights use the true densities, so the product of its terms is unbiased.

See Durbin and Koopman (2012) for the Kalman filter, and Doucet, Godsill and Andrieu (2000) for the particle filter.
"""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from bayesterm.data.panel import Panel
from bayesterm.errors import DataError
from bayesterm.forecast.observables import covariance, persistence
from bayesterm.forecast.origin import Origin
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace.pointwise import CutNormal, has_closed_form
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Mask

PARTICLES = 16


def filter_after(posterior: Posterior, rng: np.random.Generator, particles: int = PARTICLES) -> "Filter":
    """The filter that suits the model, standing at the posterior's last date."""
    origin = Origin.of(posterior)
    exact = not origin.proxies and has_closed_form(posterior.space)
    return Kalman(origin, posterior) if exact else particles_after(origin, rng, particles)


def particles_after(origin: Origin, rng: np.random.Generator, count: int = PARTICLES) -> "Particles":
    """A filter that needs nothing of a fit but the draws of its last date."""
    return Observed(origin, rng, 1) if origin.proxies else Particles(origin, rng, count)


class _Innovations:
    """What earlier errors do not predict of one date's, in the quoted columns. Arrays are (draws, count, columns)."""

    def __init__(self, origin: Origin, seen: Mask, count: int, link: Array | float = 0.0) -> None:
        draws, errors, size = origin.model_draws, origin.errors, len(seen)
        law = errors.innovations(errors.values, np.outer(seen, np.ones(count)), np.arange(count * 1.0), errors.columns)
        names = [parameter.name for parameter in law.parameters]
        values = {**draws.values, "error_sd": draws.values["error_sd"] * np.sqrt(1 - link**2)}
        self._values, given = [values[name] for name in names], [draws.symbols[name] for name in names]
        places, quoted = np.eye(size)[:, seen], int(seen.sum())
        slopes = symbol("slopes", (quoted, draws.dynamics.factors))
        targets, residuals = symbol("targets", (count, quoted)), symbol("residuals", (1, quoted))
        found = law.information(pt.dot(places, slopes), pt.dot(places, targets.T), pt.dot(places, residuals.T))
        self._information = Program([*given, slopes, targets, residuals], [found.diagonal[..., 0], found.linear.T])
        self._density = Program([*given, targets], [law.by_date(pt.dot(places, targets.T))])

    def log_density(self, errors: Array) -> Array:
        return self._density.map(*self._values, errors)[0]

    def information(self, slopes: Array, targets: Array, residuals: Array | None = None) -> list[Array]:
        """The precision (draws, N, N) and linear term (draws, count, N) of x in targets = slopes·x + errors.

        Errors that are not normal are weighted at `residuals`, a guess at their values.
        """
        guess = 0 * targets[:, :1] if residuals is None else residuals
        return self._information.map(*self._values, slopes, targets, guess)


class Filter:
    """`states` are (draws, count, N)."""

    def __init__(self, origin: Origin, states: np.ndarray) -> None:
        self.origin, self.states = origin, states
        self._law = cache(lambda years: origin.model_draws.transitions([years])[0])

    def step(self, quotes: np.ndarray, years: float) -> np.ndarray:
        """The log density (draws) of the next date's quotes (columns), which are NaN where missing."""
        raise NotImplementedError

    def take_in(self, panel: Panel, t: int) -> np.ndarray:
        """`step` to the panel's date t from the one before it, under that day's lower bound."""
        self.origin = self.origin.dated(panel.dates[t])
        return self.step(panel.values[t], panel.steps[t - 1])


class Kalman(Filter):
    """`states` holds the filtered mean m, and `covariance` P. The quotes are a + Hx + errors of covariance R."""

    def __init__(self, origin: Origin, posterior: Posterior) -> None:
        space = posterior.space
        means, covariances = space.information.moments(space.factors, space.dates)
        mean, self.covariance = origin.model_draws.evaluate([means[:, -1], covariances[..., -1]])
        super().__init__(origin, mean[:, None])
        corners = np.broadcast_to(np.eye(1 + space.factors)[:, 1:], (len(mean), 1 + space.factors, space.factors))
        quotes = origin.quotes(origin.model_draws.values, corners)
        self.intercept, self.slopes = quotes[:, :1], (quotes[:, 1:] - quotes[:, :1]).mT

    def step(self, quotes: np.ndarray, years: float) -> np.ndarray:
        law, seen, previous = self._law(years), np.isfinite(quotes), self.states[:, 0]
        errors, slopes, transition = _Innovations(self.origin, seen, 1), self.slopes[:, seen], persistence(law)
        # Predict: the prior has the mean μ = c + Φm and the covariance S = ΦPΦᵀ + Q.
        prior_mean = law.conditional_mean(previous.T).T[:, None]
        prior_precision = np.linalg.inv(transition @ self.covariance @ transition.mT + covariance(law, previous))
        # Update, with the innovation v = y − a − Hμ: P = (S⁻¹ + HᵀR⁻¹H)⁻¹ and m = μ + d, where d = PHᵀR⁻¹v.
        innovation = quotes[seen] - self.intercept[..., seen] - prior_mean @ slopes.mT
        precision, linear = errors.information(slopes, innovation)
        self.covariance = np.linalg.inv(prior_precision + precision)
        move = linear @ self.covariance
        self.states = prior_mean + move
        # log p(y) = log N(v − Hd; 0, R) + ½ (log det(PS⁻¹) − dᵀS⁻¹d)
        log_volume = np.linalg.slogdet(self.covariance @ prior_precision)[1]
        distance = (move @ prior_precision * move).sum(axis=(1, 2))
        return errors.log_density(innovation - move @ slopes.mT)[:, 0] + (log_volume - distance) / 2


class Particles(Filter):
    def __init__(self, origin: Origin, rng: np.random.Generator, count: int) -> None:
        super().__init__(origin, np.repeat(origin.states[:, None], count, axis=1))
        self.rng, self.count, self.age = rng, count, np.full(len(origin.columns), origin.age)
        last = np.zeros((len(origin), len(origin.columns))) if origin.residuals is None else origin.residuals
        self.residuals, self.history = np.repeat(last[:, None], count, axis=1), []  # type: ignore[var-annotated]
        self._programs = cache(self._compile)
        self._innovations = lru_cache(8)(
            lambda seen, age: _Innovations(origin, np.array(seen), count, origin.link(np.array(age)))
        )

    def now(self) -> Origin:
        """The latest date as the origin of a forecast, with one particle for each draw."""
        chosen = np.arange(len(self.states)), self.rng.integers(self.count, size=len(self.states))
        return replace(self.origin, states=self.states[chosen], residuals=self.residuals[chosen], age=self.age.copy())

    def _compile(self, years: float) -> tuple[Program, Program]:
        """The particles' conditional means with their average covariance, and the log density of their moves."""
        model_draws = self.origin.model_draws
        before, after = (symbol(name, (model_draws.dynamics.factors, self.count)) for name in ("before", "after"))
        law = model_draws.dynamics.transition([years]).take(np.zeros(self.count, int))
        moments = [law.conditional_mean(before).T, law.conditional_covariance(before).sum(axis=-1) / self.count]
        density = law.log_density(before, after)
        return model_draws.program(moments, before), model_draws.program([density], before, after)

    def step(self, quotes: np.ndarray, years: float) -> np.ndarray:
        origin, values, seen = self.origin, self.origin.model_draws.values, np.isfinite(quotes)
        seen[origin.proxies[0] if origin.proxies else []] = False
        self.age = self.age + years / origin.period
        errors = self._innovations(tuple(seen), tuple(self.age.round(9)))
        carried = (origin.link(self.age)[:, None] * self.residuals)[..., seen]
        with np.errstate(all="ignore"):
            states, log_proposal = self._propose(quotes, seen, errors, carried, years)
            self.residuals[..., seen] = (quotes - origin.quotes(values, states))[..., seen]
            (moves,) = self._programs(years)[1].map(*values.values(), self.states.mT, states.mT)
            # weight = p(x | previous x) · p(quotes | x) / q(x), for the proposal q
            weights = moves + errors.log_density(self.residuals[..., seen] - carried) - log_proposal
        self.age[seen] = 0.0
        return self._resample(states, np.where(np.isfinite(weights), weights, -np.inf))

    def _propose(
        self, quotes: np.ndarray, seen: np.ndarray, errors: _Innovations, carried: np.ndarray, years: float
    ) -> tuple[np.ndarray, Array | float]:
        """Gauss-Newton steps on the quotes, from the particles' mean forecast."""
        origin, values = self.origin, self.origin.model_draws.values
        positive = list(origin.model_draws.dynamics.positive)
        prior_means, variance = self._programs(years)[0].map(*values.values(), self.states.mT)
        means, prior_precision = prior_means, np.linalg.inv(variance)
        for attempt in range(2 if origin.errors.gaussian else 4):
            centre = means.mean(axis=1)
            centre[:, positive] = np.maximum(centre[:, positive], 0.1 * prior_means.mean(axis=1)[:, positive])
            fitted, slopes = (np.nan_to_num(part[:, seen]) for part in origin.quotes.linearised(values, centre))
            miss = quotes[seen] - carried - fitted[:, None]
            # Kalman's update, for quotes ≈ fitted + H·(x − centre): v = miss − H·(μ − centre) and m = μ + PHᵀR⁻¹v.
            innovation = miss - (prior_means - centre[:, None]) @ slopes.mT
            precision, linear = errors.information(slopes, innovation, miss[:, :1] if attempt else None)
            variance = np.linalg.inv(prior_precision + precision)
            means = prior_means + linear @ variance
        root = np.linalg.cholesky(variance) * (1.0 if origin.errors.gaussian else 1.2)
        sd = np.diagonal(root, axis1=1, axis2=2)[..., None]
        normal = CutNormal(means.mT, (sd * np.linalg.inv(root))[..., None], sd + 0 * means.mT, tuple(positive))
        points, log_density = normal.points(self.rng.random(means.mT.shape))
        return points.mT, log_density

    def _resample(self, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Systematically, within each draw. A draw none of whose particles is possible stays where it was."""
        total, draws = logsumexp(weights, axis=1), np.arange(len(states))[:, None]
        alive = np.isfinite(total)[:, None]
        edges = np.exp(np.where(alive, weights, 0) - np.where(alive, total[:, None], 0)).cumsum(axis=1)[:, None, :-1]
        places = (self.rng.random((len(states), 1)) + np.arange(self.count)) / self.count
        parents = (places[..., None] > edges).sum(axis=-1)
        self.states = np.where(alive[..., None], states[draws, parents], self.states)
        self.residuals = np.nan_to_num(self.residuals[draws, parents])
        self.history.append((self.states, parents))
        return total - np.log(self.count)

    def paths(self) -> np.ndarray:
        """One path (draws, new dates, N) for each draw."""
        draws, path = np.arange(len(self.states)), []
        chosen = self.rng.integers(self.count, size=len(draws))
        for states, parents in reversed(self.history):
            path.append(states[draws, chosen])
            chosen = parents[draws, chosen]
        return np.stack(path[::-1], axis=1)


class Observed(Particles):
    """One particle, which the proxies place."""

    def _propose(self, quotes: np.ndarray, *_: object) -> tuple[np.ndarray, Array | float]:  # type: ignore[override]
        sources, recipe = self.origin.proxies  # type: ignore[misc]
        if np.isnan(quotes[sources]).any():
            raise DataError("A new date lacks a quote that the proxies need. Leave that date out.")
        return np.broadcast_to(recipe @ quotes[sources], self.states.shape), -np.linalg.slogdet(recipe)[1]
