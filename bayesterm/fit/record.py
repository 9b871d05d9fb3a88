"""What a fit holds, and its layout as an ArviZ DataTree."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesterm import __version__
from bayesterm.data.clock import spacing
from bayesterm.data.columns import Column
from bayesterm.data.panel import Panel
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.sampler.sample import PYMC_NAMES, Sample

type Description = dict[str, Any]
"""The JSON part of a fit."""

WHOLE_FORMAT, FORMAT = 1, 2
"""The format of a whole tree, which every release opens; and the newest, that of a compact one."""

_NO_POWER_SCALING = "for power scaling, use fit.to_arviz(likelihood='joint')"


def sampler_names(statistics: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A tree's `sample_stats` under the names that a `Sample` has."""
    names = {stored: name for name, stored in PYMC_NAMES.items()}
    return {names.get(name, name): values for name, values in statistics.items()}


def to_tree(
    posterior: Posterior,
    sample: Sample,
    terms: np.ndarray,
    prior: Mapping[str, np.ndarray],
    description: Description,
) -> xr.DataTree:
    """`description` goes, with the panel's columns, into the root's attribute "bayesterm" as JSON."""
    space, panel, label = posterior.space, posterior.panel, posterior.labelled
    dims = {p.name: {dim: space.coords[dim] for dim in p.dims} for p in space.parameters}
    draws = {name: label(posterior.values[name], name, **axes) for name, axes in dims.items()}
    draws["state"] = states_of(posterior)
    groups = {
        "posterior": draws,
        "sample_stats": {PYMC_NAMES.get(name, name): label(v.ravel(), name) for name, v in sample.statistics.items()},
        "observed_data": {"quotes": xr.DataArray(panel.values.copy(), {"date": panel.dates, "column": panel.labels})},
        "log_likelihood": {"quotes": label(terms, "quotes", date=panel.dates)},
        "log_prior": {name: label(value, name) for name, value in sample.log_prior.items()},
        "prior": {
            name: xr.DataArray(prior[name][None], {"chain": [0], "draw": np.arange(len(prior[name])), **axes})
            for name, axes in dims.items()
        },
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset(variables) for name, variables in groups.items()})
    columns = [asdict(column) for column in panel.columns]
    about_data = {"columns": columns, "notes": list(panel.notes), "clock": panel.clock, "weekend_steps": 2}
    tree.attrs = {"bayesterm_format": WHOLE_FORMAT, "bayesterm_version": __version__}
    tree.attrs["bayesterm"] = json.dumps({**description, **about_data})
    return tree


def states_of(posterior: Posterior) -> xr.DataArray:
    dates, factors = posterior.panel.dates[posterior.kept], posterior.space.coords["factor"]
    return posterior.labelled(posterior.stored, "state", date=dates, factor=factors)


def safe_for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """The tree without LOO terms for dates that have no quote, on which `az.loo` fails, and closed to power scaling.

    `az.psense_summary` takes the sum of `log_likelihood` for the likelihood, which the terms of LOO do not add up to.
    It stops at a variable of `log_prior` that has no draws, and its error shows that variable's name.
    """
    tree, quotes = tree.copy(), tree.children["observed_data"].dataset["quotes"]
    if "log_likelihood" in tree.children and not (quoted := quotes.notnull().any("column")).all():
        tree["log_likelihood"] = (
            tree.children["log_likelihood"].to_dataset().sel(date=quotes["date"].values[quoted.values])
        )
    if "log_prior" in tree.children:
        tree["log_prior"] = log_prior(tree).assign({_NO_POWER_SCALING: 0.0})
    return tree


def log_prior(tree: xr.DataTree) -> xr.Dataset:
    """Each free parameter's log prior (chain, draw)."""
    return tree.children["log_prior"].to_dataset().drop_vars(_NO_POWER_SCALING, errors="ignore")


def describe(tree: xr.DataTree) -> Description:
    return json.loads(tree.attrs["bayesterm"])


def panel_of(tree: xr.DataTree) -> Panel:
    description, quotes = describe(tree), tree["observed_data"]["quotes"]
    columns = tuple(Column(**column) for column in description["columns"])
    dates, clock = pd.DatetimeIndex(quotes["date"].values), description.get("clock", "252")
    if _on_calendar_days(dates, description.get("weekend_steps", 0)) and spacing(dates)[0] == "business-daily":
        clock = "365"
    return Panel(dates, np.asarray(quotes), columns, tuple(description["notes"]), clock)


def _on_calendar_days(dates: pd.DatetimeIndex, rule: int) -> bool:
    """Whether an earlier `rule` put daily dates on calendar days: 0 for any weekend date, 1 for over a tenth."""
    saturday_sunday, friday_saturday = (dates.day_of_week.isin(off).mean() for off in ((5, 6), (4, 5)))
    return bool({0: saturday_sunday > 0, 1: min(saturday_sunday, friday_saturday) > 0.1}.get(rule))
