"""The log density of each date's quotes given all else, with that date's state integrated out: the terms of LOO."""

from collections.abc import Mapping
from functools import cache, cached_property, partial
from itertools import product

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import decorrelate, inverse, matvec
from bayesterm.numerics.threads import in_threads
from bayesterm.numerics.types import Tensor

NODES = 7


def has_closed_form(space: StateSpace) -> bool:
    return space.exact and not space.errors.autocorrelated


def closed_form(space: StateSpace, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """log p(y_t | y_−t, θ) = log N(r; 0, R) + ½ log det(CP) − ½ gᵀC⁻¹g.

    P is the smoothed covariance and r the residual at the smoothed mean; g = HᵀR⁻¹r, and C = P⁻¹ − HᵀR⁻¹H is the
    state's precision without date t's quotes.
    """
    n, (mean, covariance) = space.factors, space.information.moments(space.factors, space.dates)
    residuals = space.residuals(mean)
    of_quotes = space.errors.information(space.linearised.loading, residuals, residuals)
    precision, log_p = inverse(covariance, n)
    spread, log_c = inverse(precision - of_quotes.diagonal, n)
    terms = (
        space.errors.by_date(residuals)
        + (log_c + log_p - (of_quotes.linear * matvec(spread, of_quotes.linear)).sum(axis=0)) / 2
    )
    program = Program([space.symbols[name] for name in values], [terms * space.seen.any(axis=0)])
    return program.map(*values.values())[0]


class Quadrature:
    """log p(y_t | x_−t, y_−t, θ) = log ∫ p(x | x_t−1) p(x_t+1 | x) p(y_t | x, y_−t) dx − log p(x_t+1 | x_t−1).

    The integral is a shifted lattice rule under the Gaussian approximation of x's conditional law, cut off at zero
    for a positive factor. It is exact for a linear Gaussian model. The shift makes the sampled state one of the
    nodes, so the estimate of 1/p, which is the importance ratio of LOO, is unbiased however few the nodes are.
    """

    def __init__(self, space: StateSpace) -> None:
        self.space, n, dates = space, space.factors, space.dates
        self._path = path = symbol("path", (n, dates))
        ahead, self._more = np.minimum(np.arange(dates) + 1, dates - 1), np.arange(dates) < dates - 1
        self._after, self._onward = path[:, ahead], np.where(self._more, space.steps[ahead], 1.0)
        information, residuals = space.given_other_states(path), space.residuals(path)
        covariance = inverse(information.diagonal, n)[0]
        bridge = space.law(space.steps + self._onward).log_density(space.earlier(path), self._after) * self._more
        normal = matvec(covariance, information.linear), *decorrelate(covariance, n)
        self._proposal = Program(
            [*space.symbols.values(), path], [*normal, bridge, residuals, self._height(path, residuals, residuals)]
        )

    def _height(self, node: Tensor, residuals: Tensor, others: Tensor) -> Tensor:
        """The log integrand at a node that has those residuals, where the path has the `others`."""
        space = self.space
        arrival = space.law(space.steps).log_density(space.earlier(self._path), node)
        departure = space.law(self._onward).log_density(node, self._after) * self._more
        return arrival + departure + space.errors.given_others(residuals, others)

    @cached_property
    def _integrand(self) -> Program:
        space = self.space
        node, others = symbol("node", (space.factors, space.dates)), symbol("others", space.seen.shape)
        inputs = [*space.symbols.values(), self._path, node, others]
        return Program(inputs, [self._height(node, space.residuals(node), others)])

    def __call__(
        self,
        values: Mapping[str, np.ndarray],
        states: np.ndarray,
        nodes: int = NODES,
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """(draws, dates) for states (draws, dates, N). With `rng` the shift is random, and p itself is unbiased."""
        given, path = [values[name] for name in self.space.symbols], states.swapaxes(1, 2)
        mean, mixing, variances, bridge, residuals, at_path = self._proposal.map(*given, path)
        normal = CutNormal(mean, mixing, np.sqrt(variances), self.space.dynamics.positive)
        shift, log_proposal_at_path = normal.uniforms(path)
        origin, terms = (rng.random(shift.shape), []) if rng else (shift, [at_path - log_proposal_at_path])

        def term(integrand: Program, k: int) -> np.ndarray:
            node, log_proposal = normal.points((origin + k * _generator(nodes, path.shape[1])[:, None] / nodes) % 1)
            return integrand.map(*given, path, node, residuals)[0] - log_proposal

        if rest := range(len(terms), nodes):
            terms += in_threads(partial(term, self._integrand), rest)
        heights = np.nan_to_num(terms, nan=-np.inf, neginf=-np.inf)
        return np.where(self.space.seen.any(axis=0), logsumexp(heights, axis=0) - np.log(nodes) - bridge, 0.0)


class CutNormal:
    """Factor by factor, a normal law given the factors before it, cut off at zero if the factor is positive.

    Arrays are (draws, N, dates). A uniform number is the probability above the point.
    """

    def __init__(self, mean: np.ndarray, mixing: np.ndarray, sd: np.ndarray, positive: tuple[int, ...]) -> None:
        self.mean, self.mixing, self.sd, self.positive = mean, mixing, sd, positive
        self.log_constant = -np.log(np.sqrt(2 * np.pi) * sd).sum(axis=1)

    def _conditional(self, points: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray | float]:
        """The centre, and the log of the mass that is left after the cut."""
        centre = self.mean[:, i] - sum(self.mixing[:, i, j] * (points[:, j] - self.mean[:, j]) for j in range(i))
        if i not in self.positive or (centre > 9 * self.sd[:, i]).all():
            return centre, 0.0
        centre = np.maximum(centre, -4 * self.sd[:, i])
        return centre, log_ndtr(centre / self.sd[:, i])

    def uniforms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        uniforms, log_density = np.empty(points.shape), self.log_constant.copy()
        for i in range(points.shape[1]):
            centre, log_mass = self._conditional(points, i)
            z = (points[:, i] - centre) / self.sd[:, i]
            uniforms[:, i], log_density = ndtr(-z) / np.exp(log_mass), log_density - z**2 / 2 - log_mass
        return uniforms, log_density

    def points(self, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, log_density = np.empty(uniforms.shape), self.log_constant.copy()
        for i in range(points.shape[1]):
            centre, log_mass = self._conditional(points, i)
            z = -ndtri(np.clip(uniforms[:, i], 1e-15, 1 - 1e-15) * np.exp(log_mass))
            points[:, i], log_density = centre + self.sd[:, i] * z, log_density - z**2 / 2 - log_mass
        return points, log_density


@cache
def _generator(nodes: int, n: int) -> np.ndarray:
    """Korobov's vector (1, a, a², ...) mod `nodes`, a prime, with the widest spacing (Sloan and Joe, 1994)."""
    vectors = np.array([pow(a, i, nodes) for a, i in product(range(1, nodes), range(n))]).reshape(-1, n)
    offsets = vectors[:, None] * np.arange(1, nodes)[:, None] % nodes
    return vectors[(np.minimum(offsets, nodes - offsets) ** 2).sum(axis=2).min(axis=1).argmax()]
