"""Simulation-based calibration: where true values rank among the posterior draws from panels that they generated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesterm.console import printable_repr
from bayesterm.data.panel import Panel
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.inference.diagnostics import whole_convergence
from bayesterm.inference.priors.draws import prior_draws
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.draws import draw_posterior
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.pricing import valuation
from bayesterm.pricing.instruments import Instrument

DRAWS = 99
"""The thinned draws among which a true value is ranked, so that a rank runs from 0 to 99."""

GRID = np.arange(1, 20) / 20


def draw_truth(
    space: StateSpace, priors: Mapping[str, Prior], rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray, Panel]:
    """Parameters (1, ...) from the priors, their last state (1, 1, N), and a panel with the gaps of the space's."""
    values = prior_draws(space, priors, 1, rng)
    if not len(values["error_sd"]):
        raise SettingError("The priors leave almost no parameters that the model allows. Widen them.")
    states, quotes = space.simulate(values, rng)
    if not np.isfinite(quotes).all():
        raise SettingError("A draw from the priors gives quotes that are not finite. Narrow the priors.")
    return values, states[:, -1:], replace(space.panel, values=np.where(space.seen.T > 0, quotes[0], np.nan))


def replicate(
    space: StateSpace,
    priors: Mapping[str, Prior],
    settings: Settings,
    treatment: StateTreatment,
    truth: tuple[Mapping[str, np.ndarray], np.ndarray],
    instruments: Sequence[Instrument],
) -> xr.Dataset:
    """Fit the simulated panel, and rank the true parameters, last state and prices."""
    estimate = draw_posterior(space, priors, settings, treatment)
    posterior, draws, entries = estimate.posterior, estimate.run, estimate.entries
    if draws.interrupted:
        raise KeyboardInterrupt
    thinned = posterior.spaced(DRAWS)
    values = {name: np.concatenate([truth[0][name], value[thinned]]) for name, value in draws.values.items()}
    states = np.concatenate([truth[1], posterior.states([-1], thinned)])
    columns = {entry.label: entry.of(values) for entry in entries if not entry.fixed}
    columns |= {f"last state[{name}]": states[:, 0, i] for i, name in enumerate(space.declaration.factors)}
    if instruments:
        model_draws = ModelDraws(space.dynamics, space.symbols, values)
        terms = valuation.Settings(columns=space.panel.columns, days=(space.panel.dates[-1].date(),))
        prices = valuation.valuation(model_draws, states, instruments, terms).values[:, 0]
        columns |= {instrument.label: price for instrument, price in zip(instruments, prices.T, strict=True)}
    table, found = np.array(list(columns.values())), whole_convergence(entries, draws, posterior)
    about = {
        "max_rhat": found.max_rhat,
        "min_ess": min(found.min_ess_bulk, found.min_ess_tail),
        "divergences": found.divergences,
    }
    ranks = (table[:, 1:] < table[:, :1]).sum(axis=1)
    return xr.Dataset({"rank": ("quantity", ranks)}, {"quantity": list(columns)}, about)


@printable_repr
@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `check_calibration` returns: ranks that are uniform if the inference is right.

    All replications that finished are ranked, since leaving out the hard ones would bias the ranks. The bands are those
    of Säilynoja, Bürkner and Vehtari (2022), here simultaneous over the quantities too, by Bonferroni's rule.

    Attributes
    ----------
    ranks
        By (replication, quantity), how many of 99 thinned draws lie below the true value.
    fits
        By replication, the fit's diagnostics and `cpu_seconds`, or its `error`.
    """

    ranks: pd.DataFrame
    fits: pd.DataFrame

    @cached_property
    def _counts(self) -> np.ndarray:
        """How many ranks lie below each level of the grid, (quantities, levels)."""
        return (self.ranks.to_numpy().T[:, :, None] < np.round(GRID * (DRAWS + 1))).sum(axis=1)

    def _extremity(self, counts: np.ndarray) -> np.ndarray:
        """The least pointwise p-value over the grid."""
        law, possible = stats.binom(len(self.ranks), GRID[:, None]), np.arange(len(self.ranks) + 1)
        return 2 * np.minimum(law.cdf(possible), law.sf(possible - 1))[np.arange(len(GRID)), counts].min(axis=-1)

    @cached_property
    def _null(self) -> np.ndarray:
        bins = np.random.default_rng(0).multinomial(len(self.ranks), np.diff(GRID, prepend=0, append=1), 100_000)
        return np.sort(self._extremity(bins.cumsum(axis=1)[:, :-1]))

    @property
    def _level(self) -> float:
        return 0.05 / self.ranks.shape[1]

    def _band(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most counts that are allowed at each level of the grid."""
        return stats.binom.interval(1 - self._null[int(self._level * len(self._null))], len(self.ranks), GRID)

    def summary(self) -> pd.DataFrame:
        """The coverage and the test of uniform ranks.

        Returns
        -------
        pandas.DataFrame
            One row a quantity: how often the central intervals covered it (`coverage_50`, `coverage_90`), the
            `p_value` of uniform ranks, and whether they stay `within_band`.
        """
        shares = dict(zip(GRID.round(2), self._counts.T / len(self.ranks), strict=True))
        p_values = np.searchsorted(self._null, self._extremity(self._counts), "right") / len(self._null)
        table = {"coverage_50": shares[0.75] - shares[0.25], "coverage_90": shares[0.95] - shares[0.05]}
        return pd.DataFrame(table | {"p_value": p_values, "within_band": p_values > self._level}, self.ranks.columns)

    @property
    def passed(self) -> bool:
        """Whether every replication finished and every quantity's ranks stay within the band."""
        return bool(self.summary()["within_band"].all()) and len(self.ranks) == len(self.fits)

    def __repr__(self) -> str:
        table, fits = self.summary(), self.fits
        outside = ", ".join(table.index[~table["within_band"]])
        lines = [
            f"{len(self.ranks)} replications, {len(table)} quantities: "
            + (f"the ranks of {outside} leave" if outside else "all ranks stay within")
            + " the simultaneous 95% band.",
            f"50% intervals cover {table.coverage_50.mean():.1%} and 90% intervals {table.coverage_90.mean():.1%}.",
            f"Of the fits, {(fits['min_ess'] < DRAWS).sum()} have an ESS below the {DRAWS} ranked draws, "
            f"{(fits.max_rhat > 1.05).sum()} an R-hat above 1.05 and {(fits.divergences > 0).sum()} a divergence.",
        ]
        if len(errors := fits["error"][fits["error"] != ""]):
            lines.append(f"{len(errors)} failed, the first with: {errors.iloc[0]}")
        return "\n".join(lines)
