"""A fit's tree without the states and the terms of LOO, where the parameters' draws and the seed give them again."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesterm.errors import warn
from bayesterm.fit import record
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array, Indices

CHECKS = "check_values"
"""The group that stands in their place. It holds both for a few draws."""

_CHECKED_DRAWS = 4
_TOLERANCE = {"state": 1e-8, "log_likelihood": 1e-5}  # far above another machine's rounding


def is_compact(tree: xr.DataTree) -> bool:
    return CHECKS in tree.children


def compacted(tree: xr.DataTree, posterior: Posterior) -> xr.DataTree:
    """The compact tree if `posterior`, as it is made from this whole one, gives every state again; else this one."""
    picked, terms = spread(len(posterior), _CHECKED_DRAWS), tree.children["log_likelihood"].dataset["quotes"].values
    for draws in (picked, np.arange(len(posterior))):
        if not np.array_equal(_states(posterior, draws), posterior.stored[draws]):
            return tree
    values = {name: value[picked] for name, value in posterior.values.items()}
    again = posterior.treatment.loo_terms(posterior.space, values, lambda some: posterior.states(draws=picked[some]))
    if not np.array_equal(again[:, _quoted(posterior)], terms := terms.reshape(len(posterior), -1)[picked]):
        return tree
    tree = tree.drop_nodes("log_likelihood")
    tree["posterior"] = tree.children["posterior"].to_dataset().drop_vars("state")
    checks = {
        "state": (("sample", "date", "factor"), posterior.stored[picked]),
        "log_likelihood": (("sample", "quoted_date"), terms),
    }
    tree[CHECKS] = xr.Dataset(checks, {"sample": picked})
    tree.attrs = tree.attrs | {"bayesterm_format": record.FORMAT}
    return tree


def with_states(posterior: Posterior, tree: xr.DataTree) -> Posterior:
    """The posterior of a compact tree, with its states drawn again."""
    states = _states(posterior, np.arange(len(posterior)))
    _check(tree, "state", states)
    return replace(posterior, stored=states)


def completed(tree: xr.DataTree, posterior: Posterior) -> xr.DataTree:
    """The whole tree of a compact one."""
    terms, dates = posterior.loo_terms()[:, _quoted(posterior)], posterior.panel.dates[_quoted(posterior)]
    _check(tree, "log_likelihood", terms)
    tree = tree.drop_nodes(CHECKS)
    tree["posterior"] = tree.children["posterior"].to_dataset().assign(state=_like(tree, record.states_of(posterior)))
    tree["log_likelihood"] = xr.Dataset({"quotes": _like(tree, posterior.labelled(terms, "quotes", date=dates))})
    tree.attrs = tree.attrs | {"bayesterm_format": record.WHOLE_FORMAT}
    return tree


def _like(tree: xr.DataTree, array: xr.DataArray) -> xr.DataArray:
    """With the tree's own numbers for the chains and the draws."""
    return array.assign_coords({axis: tree.children["posterior"].dataset[axis] for axis in ("chain", "draw")})


def _quoted(posterior: Posterior) -> np.ndarray:
    return np.isfinite(posterior.panel.values).any(axis=1)


def _states(posterior: Posterior, draws: Indices) -> Array:
    return posterior.treatment.states(posterior.space, posterior.values, None, posterior.seed, draws, posterior.kept)


def _check(tree: xr.DataTree, name: str, found: Array) -> None:
    saved = tree.children[CHECKS].dataset[name]
    if not (distance := np.abs(found[saved["sample"].values] - saved.values).max()) <= _TOLERANCE[name]:
        warn(
            f"This fit was saved without its {name}, which has been computed again and is up to {distance:.2g} away "
            "from the check values in its file. So the file was edited, or this installation computes otherwise than "
            f"the one that saved it (bayesterm {tree.attrs.get('bayesterm_version')}). For the saved numbers, load it "
            "there and save it with whole=True."
        )
