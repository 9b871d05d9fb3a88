"""The state space of a model whose volatility factors hardly show in the yields.

Given those factors the others are Gaussian, so the whitening has two stages. The first places the factors' square
roots, whose shocks have a constant size, by Fisher scoring on the options and on the size of the curve's moves. The
second draws the curve's factors given them. The target is exact however rough either stage is.

What the volatility factors add to the rates, the curve's factors can nearly give too. The rest is a basis point or so,
yet a fit would inflate the volatility to make a fourth factor of it. So the likelihood leaves that rest out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import OPTION_KINDS, RATE_KINDS, Column
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.transition import Transition
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import decorrelate, inverse, matmul, matvec, solve, transpose
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.options.quotes import rough_volatilities
from bayesterm.pricing.quotes import model_quotes

_LOOSE_STATE, _RIDGE, _BUMP, _SCORING_STEPS, _LEAST_LEFT = 0.05, 1e-6, 0.01, 3, 0.1

type Normal = tuple[Tensor, Tensor]
"""A mean (n, dates) and a precision (n, n, dates)."""


@dataclass(frozen=True, eq=False)
class _Anchor:
    """What holds near some parameters.

    `volatilities` are the roots times the size of the shocks that they scale, which the data fix whatever the roots'
    unit. `ratios` are the options' quotes over their rough volatilities, and `slopes` the same of their slopes.
    `gap` and `loading` are the rates'.
    """

    volatilities: Array
    ratios: Array
    slopes: Array
    gap: Tensor
    loading: Tensor


class UnspannedSpace(StateSpace):
    """The first date's law is kept apart from the `_later` ones, which are one and the same in a regular panel."""

    dynamics: Affine
    # With errors that last for years, a fit follows the options' weekly changes and drifts away from their level.
    error_half_lives: ClassVar[Mapping[str, float]] = dict.fromkeys(OPTION_KINDS, 1 / 12)
    anchors_after_pilot = True
    _anchor: _Anchor | None = None
    _rough = False  # whether the options' rough volatilities stand for their quotes

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        """The numbers of the curve's factors and of the volatility factors."""
        return self.factors - len(self.dynamics.positive), len(self.dynamics.positive)

    def law(self, steps: np.ndarray) -> Transition:
        return cast(Transition, super().law(steps))

    @cached_property
    def _first(self) -> Transition:
        return self.law(self.steps[:1])

    @cached_property
    def _later(self) -> Transition:
        return self.law(self.steps[1:])

    @cached_property
    def _options(self) -> list[Column]:
        return [self.panel.columns[j] for j in self._places(OPTION_KINDS)]

    def _places(self, kinds: Sequence[str]) -> Indices:
        return np.flatnonzero([column.kind in kinds for column in self.panel.columns])

    def _in_rows(self, kinds: Sequence[str], rows: Tensor) -> Tensor:
        """Rows for the columns of those kinds, among zeros for the others."""
        places = np.full(len(self.seen), -1)
        places[self._places(kinds)] = np.arange(len(self._places(kinds)))
        return pt.concatenate([rows, 0 * rows[:1]])[places]

    def _measured(self, loading: Tensor, gap: Tensor) -> Information:
        """The errors' information, at the average loading for those errors that take only one."""
        by_date = loading.ndim == 2 or self.errors.loadings_by_date
        return self.errors.information(loading if by_date else loading.mean(axis=-1), gap, 0 * gap)

    def _after(self, variances: Tensor) -> Tensor:
        """States with those volatility factors, and zero for the curve's."""
        return pt.concatenate([pt.zeros((self._sizes[0], variances.shape[1])), variances])

    @cached_property
    def _spanned(self) -> Tensor:
        """(n, m): the moves of the curve's factors that are nearest to what the volatility factors do to the rates."""
        (n, m), loading = self._sizes, self.linearised.loading[self._places(RATE_KINDS)]
        curve = loading[:, :n].T
        return solve(pt.dot(curve, curve.T) + _RIDGE * np.eye(n), pt.dot(curve, loading[:, n:]), n, m)[0]

    def as_spanned(self, states: Tensor) -> Tensor:
        """The states with volatility factors of 1 whose rates are nearest to those of these states."""
        n, m = self._sizes
        return pt.concatenate([states[:n] + pt.dot(self._spanned, states[n:] - 1), np.ones((m, self.dates))])

    def residuals(self, states: Tensor) -> Tensor:
        others = [column for column in self.panel.columns if column.kind not in OPTION_KINDS]
        quotes = self._in_rows(OPTION_KINDS, self._option_quotes(states)) if self._options else 0.0
        if others:
            rates = model_quotes(self.dynamics, others, self.as_spanned(states), self.dates)
            quotes += self._in_rows([column.kind for column in others], rates)
        return (np.nan_to_num(self.panel.values.T) - quotes) * self.seen

    def _option_quotes(self, states: Tensor) -> Tensor:
        if self._rough:
            return rough_volatilities(self.dynamics, self._options, states[self._sizes[0] :])[0]
        return model_quotes(self.dynamics, self._options, states, self.dates)

    @property
    def _normal_quotes(self) -> bool:
        return all(column.quote == "normal_vol" for column in self._options)

    @property
    def linearised_loglik(self) -> Tensor | None:
        """For the search: the whitened density at random signs, with rough volatilities for the options."""
        if not (self._options and self._normal_quotes):
            return None
        other = self.copied()
        other._rough = True
        return other.whitened_density(np.random.default_rng(0).choice([-1.0, 1.0], (self.factors, self.dates)))

    def copied(self) -> Self:
        other = super().copied()
        vars(other).pop("_scored", None)
        return other

    def log_density(self, states: Tensor) -> Tensor:
        moves = self._later.log_density(states[:, :-1], states[:, 1:]).sum()
        start = self._first.log_density(states[:, :1], states[:, :1]).sum()
        return start + moves + self.errors.by_date(self.residuals(states)).sum()

    def states_from_noise(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        n = self._sizes[0]
        roots, log_jacobian = self._roots(self._scored[0], noise[n:])
        curve, log_volume = self._curve_given(variances := roots**2).states_from_noise(noise[:n], n, self.dates, ())
        return pt.concatenate([curve, variances]), log_jacobian + pt.log(2 * roots).sum() + log_volume

    def noise_from_states(self, states: Tensor) -> Tensor:
        n, m = self._sizes
        roots = self._scored[0].noise_from_states(pt.sqrt(states[n:]), m, self.dates, tuple(range(m)))
        return pt.concatenate([self._curve_given(states[n:]).noise_from_states(states[:n], n, self.dates, ()), roots])

    def _curve_given(self, variances: Tensor) -> Information:
        (n, _), (gap, loading) = self._sizes, self._linear_rates
        shift = self.as_spanned(self._after(variances))
        gap -= (loading * shift).sum(axis=1) if loading.ndim == 3 else pt.dot(loading, shift)
        return self._measured(loading[:, :n], gap) + _markov(
            self._curve_law(self._first, variances[:, :1], variances[:, :1]),
            self._curve_law(self._later, variances[:, :-1], variances[:, 1:]),
            self._later.persistence[:n, :n],
        )

    def _curve_law(self, law: Transition, before: Tensor, variances: Tensor) -> Normal:
        """Of the curve's factors after a curve of zero, given the volatility factors on both dates."""
        (n, m), previous = self._sizes, self._after(before)
        mean, order = law.conditional_mean(previous), np.roll(np.arange(self.factors), m)
        mixing, spreads = decorrelate(law.conditional_covariance(previous)[order][:, order], self.factors)
        own, shift = mixing[m:, m:], matvec(mixing[m:, :m], mean[n:] - variances)
        moves: list[Tensor] = []
        for i in range(n):
            moves.append(shift[i] - sum(own[i, k] * moves[k] for k in range(i)))
        return mean[:n] + pt.stack(moves), matmul(transpose(own), own / spreads[m:, None])

    @property
    def _linear_rates(self) -> tuple[Tensor, Tensor]:
        """The gap (columns, dates) and the loading (columns, N), perhaps by date."""
        anchor = self._anchor
        return (anchor.gap, anchor.loading) if anchor else (self.linearised.centred, self.linearised.loading)

    def _roots(self, information: Information, noise: Tensor) -> tuple[Tensor, Tensor]:
        return information.states_from_noise(noise, self._sizes[1], self.dates, tuple(range(self._sizes[1])))

    @cached_property
    def _scored(self) -> tuple[Information, Tensor, Tensor]:
        """The information on the roots, and the roots and the options' ratios at which it was taken.

        The options' own formula is slow. It sets the ratios once or twice, and never once they are anchored.
        """
        anchor, zero = self._anchor, np.zeros((self._sizes[1], self.dates))
        roots = anchor.volatilities / self._scales if anchor else pt.as_tensor(zero + 1)
        ratios = pt.as_tensor(anchor.ratios if anchor else np.ones((len(self._options), self.dates)))
        last = int(bool(self._options) and self._sizes[1] > 1) if anchor else _SCORING_STEPS - 1
        for step in range(last + 1):
            information = self._from_curve(roots)
            if self._options:
                if not (anchor or self._rough) and (step == last or not (step or self._normal_quotes)):
                    ratios = self._ratios(roots)
                information += self._measured(*self._linear_options(roots, ratios))
            if step < last:
                roots = self._roots(information, zero)[0]
        return information, roots, ratios

    @cached_property
    def _scales(self) -> Tensor:
        """(m, 1): the size of the shocks to the curve that each volatility factor scales."""
        n = self._sizes[0]
        return pt.sqrt(sum(self.dynamics.covariance[i, i, 1 + n :] for i in range(n)))[:, None]

    @cached_property
    def _rough_curve(self) -> tuple[Tensor, Tensor]:
        """The curve's factors by least squares on each date's rates, and the covariance of their changes' errors."""
        n, linear, sd = self._sizes[0], self.linearised, self.values.error_sd
        link = self.errors.autocorrelation(vars(self.values), 1) if self.errors.autocorrelated else 0.0
        loading, mean = linear.loading[:, :n], self._first.mean[:, 0, 0]
        scaled = loading.T / (2 * sd**2 * (1 - link))
        covariance = solve(pt.dot(scaled, loading) + np.eye(n) / _LOOSE_STATE**2, np.eye(n), n, n)[0]
        gain = pt.dot(covariance, scaled)
        offset = mean[:n] - pt.dot(gain, linear.intercept + pt.dot(linear.loading, mean))
        return pt.dot(gain, linear.targets) + offset[:, None], covariance

    def _from_curve(self, roots: Tensor) -> Information:
        """What the factors' own law and the curve's moves say of the roots, expanded around those given.

        The moves are turned so that they are usually uncorrelated, and then taken to be so.
        """
        (n, m), law, (curve, noise) = self._sizes, self._later, self._rough_curve
        before, own = roots[:, :-1], n + np.arange(m)
        previous, usual = self._after(before**2), np.argsort(self.panel.steps)[law.count // 2]
        mixing = decorrelate(law.covariance[:n, :n, :, usual].sum(axis=2, keepdims=True) + noise[..., None], n)[0]
        mixing, squares = mixing[..., 0], mixing[:, :, None, 0] * mixing[:, None, :, 0]
        parts = pt.tensordot(squares, law.covariance[:n, :n], axes=2)
        spreads = (parts[:, 0] + (squares * noise).sum(axis=(1, 2))[:, None]) + matvec(parts[:, 1:], previous)
        quoted = self.seen[self._places(RATE_KINDS)].any(axis=0)
        weights = (quoted[1:] & quoted[:-1]) / spreads
        pull = weights * pt.dot(mixing, curve[:, 1:] - law.mean[:n, 0] - matvec(law.persistence[:n, :n], curve[:, :-1]))

        mean, variance = law.conditional_mean(previous)[n:], law.conditional_covariance(previous)[own, own]
        across = pt.tensordot(mixing, law.covariance[:n, n:], axes=1)
        across = across[:, :, 0] + across[:, np.arange(m), 1 + own] * before**2
        centre = _root_mean(mean, variance)
        persistence, eye = law.persistence[own, own] * before / centre, np.eye(m)[..., None]
        offset = centre + (across * pull[:, None]).sum(axis=0) / (2 * centre) - persistence * before
        left = 1 - (across**2 * weights[:, None]).sum(axis=0) / variance  # below zero if the moves are correlated
        precision = 8 * mean / (variance * (left + pt.sqrt(left**2 + _LEAST_LEFT**2)))
        mean, variance = self._first.mean[n:, 0], self._first.covariance[own, own, 0]
        first = _root_mean(mean, variance), 4 * mean / variance * eye
        moves = _markov(first, (offset, precision * eye), persistence * eye)

        slopes, last = parts[:, 1 + n :], np.zeros((m, m, 1))
        fisher = (slopes[:, :, None] * slopes[:, None] * (2 * weights**2)[:, None, None]).sum(axis=0)
        fisher *= before * before[:, None]
        linear = (slopes * (pull**2 - weights)[:, None]).sum(axis=0) * before + matvec(fisher, before)
        return moves + Information(
            pt.concatenate([fisher, last], axis=2), 0.0, pt.concatenate([linear, last[0]], axis=1)
        )

    def _ratios(self, roots: Tensor) -> Tensor:
        """The options' quotes over their rough volatilities."""
        quotes = self._option_quotes(pt.concatenate([self._rough_curve[0], roots**2]))
        return quotes / rough_volatilities(self.dynamics, self._options, roots**2)[0]

    def _linear_options(self, roots: Tensor, ratios: Tensor) -> tuple[Tensor, Tensor]:
        """The options' loading (columns, m, dates) on the roots, and their gap."""
        volatilities, slopes = rough_volatilities(self.dynamics, self._options, roots**2)
        slopes = slopes * (2 * roots) * (self._anchor.slopes if self._anchor else ratios[:, None])
        quotes = np.nan_to_num(self.panel.values.T[self._places(OPTION_KINDS)])
        gap = quotes - ratios * volatilities + (slopes * roots).sum(axis=1)
        return self._in_rows(OPTION_KINDS, slopes), self._in_rows(OPTION_KINDS, gap)

    def anchored(self, values: Sequence[np.ndarray]) -> Self:
        (n, m), (gap, loading), rates = self._sizes, self._linear_rates, self._places(RATE_KINDS)
        states = self.states_from_noise(np.zeros((self.factors, self.dates)))[0]
        states, path, scales = self.evaluate([states, self.as_spanned(states), self._scales], values)
        ratios = slopes = np.zeros(0)
        if self._options:
            given = symbol("states", states.shape)
            graphs = [self._option_quotes(given), *rough_volatilities(self.dynamics, self._options, given[n:])]
            program = Program([*self.symbols.values(), given], graphs)
            quotes, rough, rough_slopes = program(*values, states)
            moves = [program(*values, states + bump[:, None])[0] - quotes for bump in _BUMP * np.eye(m, n + m, n)]
            ratios, slopes = quotes / rough, np.stack(moves, axis=1) / (_BUMP * rough_slopes + 1e-30)
        if len(rates) and self.errors.loadings_by_date and not Schedule([self.panel.columns[j] for j in rates]).linear:
            gap, loading = self.slopes_at(path, values)
        other = self.copied()
        other._anchor = _Anchor(np.sqrt(states[n:]) * scales, ratios, slopes, gap, loading)
        return other

    @cached_property
    def loglik(self) -> Tensor:
        """The quasi-likelihood: Laplace's method around the smoothed states."""
        zero = np.zeros((self.factors, self.dates))
        return self.whitened_density(zero) + zero.size * np.log(2 * np.pi) / 2

    @cached_property
    def _gaussian_moves(self) -> tuple[Transition, Tensor, Tensor]:
        law, previous = self.law(self.steps), self.earlier(self._after(self._scored[1] ** 2))
        return law, *inverse(law.conditional_covariance(previous), self.factors)

    def given_other_states(self, path: Tensor) -> Information:
        (gap, loading), (_, roots, ratios) = self._linear_rates, self._scored
        loading = pt.broadcast_to(
            loading if loading.ndim == 3 else loading[..., None], (*self.seen.shape[:1], self.factors, self.dates)
        )
        if self._options:
            slopes, rest = self._linear_options(roots, ratios)
            gap += rest - (slopes * roots).sum(axis=1) / 2
            loading = loading[:, self._sizes[0] :].inc(slopes / (2 * roots))
        if not self.errors.loadings_by_date:
            loading = loading.mean(axis=-1)
        measured = self.errors.information_given_others(loading, gap, self.residuals(path))
        return self._given_neighbours(self.prior_information, path) + measured


def left_out(posterior: Posterior) -> list[str]:
    """The size of what an `UnspannedSpace` leaves out of the rates."""
    space, draws = posterior.space, posterior.spaced(20)
    assert isinstance(space, UnspannedSpace)
    loading = space.linearised.loading
    misses = posterior.model_draws.take(draws).at_states(
        posterior.states(draws=draws), lambda states: pt.dot(loading, states - space.as_spanned(states))
    )
    sizes = 1e4 * np.sqrt((misses**2).mean(axis=(0, 1)))
    return [
        "Beyond what the curve's factors span, the volatility moves the rates by a root mean square of up to "
        f"{sizes.max():.2g} bp, at {space.panel.labels[sizes.argmax()]}. The likelihood leaves that out; prices do not."
    ]


def _root_mean(mean: Tensor, variance: Tensor) -> Tensor:
    """About the mean of √v, from the moments of v."""
    return mean / pt.sqrt(mean + variance / (4 * mean))


def _markov(first: Normal, later: Normal, persistence: Tensor) -> Information:
    """Of x[t] = persistence·x[t−1] + a normal variable that has the `later` law."""
    coupling, pulls = matmul(later[1], persistence), matvec(later[1], later[0])

    def joined(*parts: Tensor) -> Tensor:
        return pt.concatenate(parts, axis=-1)

    return Information(
        joined(first[1], later[1]) + joined(matmul(transpose(persistence), coupling), 0 * first[1]),
        joined(0 * first[1], -coupling),
        joined(matvec(first[1], first[0]), pulls) - joined(matvec(transpose(persistence), pulls), 0 * first[0]),
    )
