"""One submodel's posterior, read from the draws of `bt.sample` or of any of PyMC's samplers."""

import json
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import xarray as xr

from bayesterm.errors import SettingError
from bayesterm.inference.entries import Entry, list_entries
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.priors.density import ERROR_SCALE, log_prior, pooled
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.building import add_submodel
from bayesterm.inference.pymc_model.record import Record, records_in
from bayesterm.inference.pymc_model.sample import RUN, sample_model
from bayesterm.inference.pymc_model.submodel import STATE, Submodel
from bayesterm.inference.rivals import Rival
from bayesterm.inference.sampler.nuts import STATISTICS
from bayesterm.inference.sampler.sample import PYMC_NAMES, Sample, Weights
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import TREATMENTS, StateTreatment
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The draws with their states, the run that made them, and the reported parameters. `notes` are the run's."""

    posterior: Posterior
    run: Sample
    entries: list[Entry]
    settings: Settings
    notes: list[str]


def draw_posterior(
    space: StateSpace, priors: Mapping[str, Prior], settings: Settings, treatment: StateTreatment
) -> Estimate:
    """Build the PyMC model, sample it, and read the draws."""
    with pm.Model(model=None) as model:  # apart from any model that the user has open
        add_submodel(model, Submodel(lambda _: space, space.panel, priors, treatment.name))
        idata, (anchored,), _ = sample_model(model, settings)
    return read_draws(idata, "", records_in(idata)[""], anchored, priors)


def read_draws(
    idata: xr.DataTree, prefix: str, record: Record, space: StateSpace, priors: Mapping[str, Prior]
) -> Estimate:
    """States that were integrated out are drawn now, and on a long panel are kept for some dates only."""
    began, draws = time.perf_counter(), idata.children["posterior"].to_dataset()
    statistics, treatment = _statistics(idata, draws), TREATMENTS[record["states"]]
    shape, count = statistics["diverging"].shape, statistics["diverging"].size
    values = {
        name: np.repeat(priors[name].form[None], count, axis=0)
        if priors[name].fixed
        else _flat(draws, prefix + name, value.type.shape)
        for name, value in space.symbols.items()
    }
    terms = _log_priors(
        draws, prefix, space, {n: p for n, p in priors.items() if n not in record.get("linked", ())}, values
    )
    rivals = [Rival(share, at if isinstance(at, dict) else {}) for share, at in record["rivals"]]  # some hold no values

    facts = json.loads(draws.attrs.get(RUN, "{}"))
    tune = max(int(draws.attrs.get("tuning_steps", Settings.tune)), 1)
    settings = Settings(**facts.pop("settings", {"draws": shape[1], "tune": tune, "chains": shape[0]}))
    seed = record["seed"] if "seed" in record else zlib.crc32(b"".join(map(np.ndarray.tobytes, values.values()))) >> 1
    weights = Weights(*found) if (found := facts.pop("weights", None)) else None
    run = Sample(values, statistics, terms, rivals=rivals, weights=weights, **facts)

    kept, space = treatment.stored_dates(space, count), treatment.for_results(space, values)
    if all(treatment.noise_shape(space)):
        states = _flat(draws, prefix + STATE, (space.dates, space.factors))
    else:
        states = treatment.states(space, values, None, seed, np.arange(count), kept)
    run.seconds["results"] = run.seconds.get("results", 0.0) + time.perf_counter() - began
    entries = list_entries(space.parameters, space.coords, [name for name, prior in priors.items() if prior.fixed])
    posterior = Posterior(space, values, shape, states, kept, treatment, seed)
    return Estimate(posterior, run, entries, replace(settings, seed=seed), record.get("notes", []))


def _log_priors(
    draws: xr.Dataset, prefix: str, space: StateSpace, priors: Mapping[str, Prior], values: Mapping[str, Array]
) -> dict[str, Array]:
    """Of each of those parameters that is not fixed."""
    given, priors = {space.symbols[name]: value for name, value in values.items()}, dict(priors)
    if "error_sd" in priors and priors["error_sd"].name == "Pooled":
        scale = symbol(ERROR_SCALE.name, space.errors.pools[1].shape)
        given[scale] = _flat(draws, prefix + ERROR_SCALE.name, scale.type.shape)
        priors["error_sd"] = pooled(space, priors["error_sd"], scale)
    free = [p for p in space.parameters if p.name in priors and priors[p.name].sampled and p._free(space.coords).any()]
    terms = {p.name: log_prior(p, priors[p.name], space.symbols[p.name], space.coords) for p in free}
    return dict(zip(terms, Program(list(given), list(terms.values())).map(*given.values()), strict=True))


def _flat(draws: xr.Dataset, name: str, shape: tuple[int, ...]) -> Array:
    """A variable's draws along one axis."""
    if name not in draws or draws[name].dims[:2] != ("chain", "draw"):
        raise SettingError(
            f"The posterior has no {name} by chain and draw. Leave var_names out when you sample, and keep every "
            "variable of the built model."
        )
    values = np.ascontiguousarray(draws[name], dtype=float).reshape(-1, *draws[name].shape[2:])
    if values.shape[1:] != shape:
        raise SettingError(f"The draws of {name} have the shape {values.shape[1:]}, and this model needs {shape}.")
    if not np.isfinite(values).all():
        raise SettingError(f"Some draws of {name} are not finite. Give the draws as the sampler returned them.")
    return values


def _statistics(idata: xr.DataTree, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The sampler's statistics (chains, draws) that a fit keeps, whichever of PyMC's samplers made them."""
    group = idata.children["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    if "diverging" not in group or not {"lp", "logp"} & set(group):
        raise SettingError("adopt needs draws made by NUTS, with their sample_stats, to judge their convergence.")
    try:
        group = group.sel(chain=draws["chain"], draw=draws["draw"])
    except KeyError:
        raise SettingError("The groups posterior and sample_stats are of different draws. Select from both.") from None
    # Beside other step methods a statistic has a column for each that reports it. The last saw the finished draw.
    found = {name: group.get(name, group.get(PYMC_NAMES.get(name))) for name in STATISTICS}
    columns = {name: a.values.reshape(*a.shape[:2], -1) for name, a in found.items() if a is not None}
    return {name: a.any(axis=2) if name == "diverging" else a[..., -1] for name, a in columns.items()}
