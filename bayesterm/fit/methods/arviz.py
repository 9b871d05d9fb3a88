"""A fit in the form that ArviZ's functions expect."""

import numpy as np
import xarray as xr

from bayesterm.data.columns import choose
from bayesterm.errors import SettingError, warn
from bayesterm.fit import record
from bayesterm.fit.arguments import count
from bayesterm.fit.base import FitBase
from bayesterm.numerics.indices import blocks, spread
from bayesterm.numerics.types import Indices

_MOST_REPLICATED = 100_000_000


class ArviZ(FitBase):
    def to_arviz(
        self, *, likelihood: str = "loo", predictive: bool = False, draws: int | None = None, seed: int = 0
    ) -> xr.DataTree:
        """The draws in the form that ArviZ's summaries, plots and checks expect.

        Its posterior holds the free parameters alone. `idata` also holds each date's state, of which ArviZ would make
        a row or a panel each.

        Parameters
        ----------
        likelihood : str
            What `log_likelihood` holds. "loo" gives one term a date, for `az.loo` and `az.compare`. "joint" gives the
            whole panel's, with the states integrated out, for `az.psense_summary`; where that has no closed form it is
            the Gaussian quasi-likelihood, and a warning says so.
        predictive : bool
            Add the group `posterior_predictive`: `quotes` (chain, draw, date, column), in decimals and NaN where the
            panel has a gap. With "loo", each date is drawn given the states and errors of the other dates, for
            `az.loo_pit`; `log_likelihood` then has each date's term as `dates`, and for each of its quotes as `quotes`.
            With "joint", they are the model's quotes at each draw's states plus new measurement errors.
        draws : int, optional
            Keep about that many, evenly spread over each chain. By default all.
        seed : int
            The same seed gives the same replicates.

        Returns
        -------
        xarray.DataTree
            With the groups of `idata`.

        Examples
        --------
        >>> import arviz as az
        >>> az.summary(fit.to_arviz()).shape[0] == len(fit.summary())
        True
        >>> fit.to_arviz(predictive=True, draws=100)["posterior_predictive"]["quotes"].shape
        (2, 50, 60, 5)
        """
        likelihood, seed = choose("likelihood", likelihood, ("loo", "joint")), count("seed", seed, least=0)
        chains, length = (self.idata["posterior"].sizes[axis] for axis in ("chain", "draw"))
        kept = np.arange(length) if draws is None else spread(length, -(-count("draws", draws) // chains))
        free = list(dict.fromkeys(entry.name for entry in self._entries if not entry.fixed))
        groups = {name: group.to_dataset() for name, group in self.idata.children.items()}
        groups["posterior"] = groups["posterior"][free]
        if likelihood == "joint":
            groups |= {"log_likelihood": self._joint_likelihood(), "log_prior": record.log_prior(self.idata)}
        for name in groups.keys() - {"prior"}:
            groups[name] = groups[name].isel(draw=kept, missing_dims="ignore")
        if predictive:
            groups |= self._replicated(kept, likelihood == "loo", np.random.default_rng(seed))
        return xr.DataTree.from_dict(groups)

    def _joint_likelihood(self) -> xr.Dataset:
        from bayesterm.evaluation.checks import joint_log_likelihood

        if not self._posterior.space.exact and self._description["states"] != "proxies":
            warn("This fit's likelihood has no closed form, so its Gaussian quasi-likelihood stands in for it.")
        if (joint := joint_log_likelihood(self._posterior))["quotes"].isnull().any():
            raise SettingError(
                "The quasi-likelihood fails under too many draws. For the prior's part, see fit.check().sensitivity."
            )
        return joint

    def _replicated(self, kept: Indices, left_out: bool, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """Replicates under the kept draws of each chain. Those that leave their date out come with their weights."""
        from bayesterm.evaluation.replicates import left_out_quotes, left_out_terms

        posterior, observed = self._posterior, self.idata.children["observed_data"].dataset["quotes"]
        errors, (chains, length) = posterior.space.errors, posterior.shape
        rows = (length * np.arange(chains)[:, None] + kept).ravel()
        if len(rows) > (most := max(_MOST_REPLICATED // observed.size // chains, 1) * chains):
            raise SettingError(
                f"{len(rows):,} replicates of this panel take too much memory. Give draws={most} or fewer."
            )
        quotes = np.empty((len(rows), *observed.shape))
        for block in blocks(len(rows), observed.size):
            if left_out:
                quotes[block] = left_out_quotes(posterior, rows[block], rng)
            else:
                values = {name: value[rows[block]] for name, value in posterior.values.items()}
                quotes[block] = posterior.fitted(rows[block]) + errors.draw(values, np.diff(errors.clock), rng)
        quotes[:, observed.isnull().values] = np.nan
        axes = {"chain": np.arange(chains), "draw": kept, **{axis: observed[axis].values for axis in observed.dims}}
        replicates = xr.DataArray(quotes.reshape(chains, len(kept), *observed.shape), axes, tuple(axes))
        groups = {"posterior_predictive": xr.Dataset({"quotes": replicates})}
        if left_out:
            terms = replicates.isel(column=0, drop=True)
            terms = terms.copy(data=left_out_terms(posterior, rows).reshape(terms.shape))
            by_date = terms.isel(date=observed.notnull().any("column").values).rename(date="quoted_date")
            groups["log_likelihood"] = xr.Dataset({"quotes": terms.where(observed.notnull()), "dates": by_date})
        return groups
