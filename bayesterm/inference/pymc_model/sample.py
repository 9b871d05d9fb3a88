"""Our own sampler on a PyMC model."""

import json
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants, find_observations

from bayesterm.errors import ConvergenceWarning, SettingError, warn
from bayesterm.inference.declaration import check_names
from bayesterm.inference.diagnostics import Diagnostics, convergence
from bayesterm.inference.entries import Entry, list_entries, other_entries
from bayesterm.inference.pymc_model import record
from bayesterm.inference.pymc_model.reading import Found, find_submodels, joint_density
from bayesterm.inference.pymc_model.submodel import STATE
from bayesterm.inference.sampler import memory, sampling
from bayesterm.inference.sampler.sample import Sample
from bayesterm.inference.sampler.settings import Settings, shows_progress
from bayesterm.inference.sampler.target import Joint, Target
from bayesterm.inference.sampler.weighting import UnevenWeights
from bayesterm.inference.statespace.space import MANY_DATES, StateSpace
from bayesterm.numerics.interpreter.program import Program
from bayesterm.numerics.types import Array

RUN = "bayesterm_run"
"""The attribute of the posterior that says, as a JSON text, how the run went."""


def sample(
    draws: int = 1000,
    *,
    tune: int = 600,
    chains: int = 4,
    seed: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    target_accept: float = 0.9,
    retries: int = 2,
    starts: int = 0,
    progressbar: bool | None = None,
    quiet: bool = False,
    cores: int | None = None,
    var_names: Sequence[str] | None = None,
    compute_convergence_checks: bool = True,
    model: pm.Model | None = None,
    **unsupported: object,
) -> xr.DataTree:
    """Sample a PyMC model that holds one or more term-structure models, in place of `pm.sample`.

    This is the sampler of `Model.fit`: it searches for the modes, learns the posterior's shape, and runs again if the
    chains have not converged. PyTensor compiles nothing. Ctrl-C keeps the draws made so far.

    Parameters
    ----------
    draws, tune, chains, seed, target_accept, retries, starts
        As for `Model.fit`.
    random_seed
        PyMC's name for `seed`. It may also be a NumPy generator.
    progressbar
        Show progress bars; by default in a terminal or a notebook.
    quiet
        Show none.
    cores
        Has no effect. The chains run in threads, whose number the environment variable BAYESTERM_THREADS limits.
    var_names
        The variables to keep; by default all free variables and deterministics.
    compute_convergence_checks
        Warn if the last run has not converged.
    model
        By default the open one.
    **unsupported
        Any other argument of `pm.sample` is refused.

    Returns
    -------
    xarray.DataTree
        With the groups `posterior`, `sample_stats`, `observed_data` and `constant_data`, as from `pm.sample`.

    Raises
    ------
    SettingError
        If the model has a discrete free variable, or no term-structure model with observed quotes.

    Warns
    -----
    ConvergenceWarning
        If the last run has not converged.

    Examples
    --------
    >>> import pymc as pm
    >>> with bt.models.get("vasicek").build(panel.select(["1Y"]), {"risk_price": 0}) as built:
    ...     survey = pm.Normal("survey", built["theta"], 0.005, observed=0.06)
    ...     idata = bt.sample(seed=1)
    >>> idata["posterior"]["theta"].dims
    ('chain', 'draw')
    """
    if unsupported:
        raise SettingError(f"bt.sample does not take {', '.join(unsupported)}. Leave that out, or use pm.sample.")
    if seed is not None and random_seed is not None:
        raise SettingError("Give seed or random_seed, and not both.")
    if isinstance(random_seed, np.random.Generator):
        random_seed = int(random_seed.integers(2**31))
    if not isinstance(model := model or pm.Model.get_context(error_if_none=False), pm.model.core.BaseModel):
        raise SettingError("Call bt.sample inside `with model.build(panel):`, or give the PyMC model as `model`.")
    names = [variable.name for variable in (*model.root.free_RVs, *model.root.deterministics)]
    check_names(var_names or (), names, "variable")
    seed, progress = random_seed if seed is None else seed, shows_progress(False if quiet else progressbar)
    settings = Settings(draws, tune, chains, seed, target_accept, retries, starts, progress)
    idata, _, found = sample_model(model.root, settings, var_names or names)
    if compute_convergence_checks and (faults := found().warnings):
        warn(" ".join(faults), ConvergenceWarning)
    return idata


def sample_model(
    model: pm.Model, settings: Settings, names: Collection[str] | None = None
) -> tuple[xr.DataTree, list[StateSpace], Callable[[], Diagnostics]]:
    """The draws, each submodel's space as it was anchored, and the check of their convergence.

    By default `names` holds what a fit needs, which is not the states that were integrated out.
    """
    found = find_submodels(model)
    marks = [len(one.submodel.space.notes) for one in found]
    try:
        notes, (joint, run) = [], _run(model, found, settings, linearised=True)
    except UnevenWeights as uneven:
        notes = [
            "The states were sampled, since the rates bend too much with them to be linearised: the log importance "
            f"weights of a pilot run had a standard deviation of {uneven.args[0]:.2g}."
        ]
        joint, run = _run(model, found, settings, linearised=False)

    began, values, rows = time.perf_counter(), dict(run.values), joint.split(run.rows)
    if wanted := {name: graph for name, graph in joint.additions.deterministics.items() if name in (names or ())}:
        program = Program([joint.point, *joint.noises], joint.with_states(list(wanted.values())))
        values |= {
            name: draws.astype(wanted[name].dtype) for name, draws in zip(wanted, program.map(*rows), strict=True)
        }
    for i, (one, target, noise) in enumerate(zip(found, joint.targets, rows[1:], strict=True)):
        seed = (settings.seed or 0) + i  # or the submodels' integrated states would share their noise
        if target.prefix + STATE in names if names else noise.size:
            values[target.prefix + STATE] = _states(target, run, noise, seed)
        said = one.submodel.space.notes
        record.update(model, one, run.rivals, states=target.treatment.name, seed=seed, notes=notes + said[marks[i] :])
        del said[marks[i] :]
    run.seconds["results"] = time.perf_counter() - began
    idata = _tree(model, {name: draws for name, draws in values.items() if not names or name in names}, run, settings)
    return idata, [target.space for target in joint.targets], partial(_judged, found, joint, run)


def _run(model: pm.Model, found: Sequence[Found], settings: Settings, linearised: bool) -> tuple[Joint, Sample]:
    began, joint = time.perf_counter(), joint_density(model, found, linearised=linearised)
    for target in joint.targets:
        memory.check(target.space, settings.chains * settings.draws, target.treatment, settings.chains * settings.tune)
        if settings.progress and target.noise.type.shape[1] > MANY_DATES:
            print(
                f"The states of {target.space.dates:,} dates must be sampled, which can take from several minutes to "
                "hours. For a quicker fit, take panel.resample('weekly') or a shorter span (--resample weekly, "
                "--start).",
                file=sys.stderr,
            )
    reading = time.perf_counter() - began
    joint, run = sampling.sample(joint, settings, partial(_judged, found, joint))
    run.seconds["build"] += reading
    return joint, run


def _judged(found: Sequence[Found], joint: Joint, run: Sample) -> Diagnostics:
    """By each submodel's parameters, and the user's free variables."""
    entries: list[Entry] = other_entries({name: run.values[name] for name in joint.additions.variables})
    for one in found:
        space, prefix = one.submodel.space, one.submodel.prefix
        ours = list_entries([p for p in space.parameters if p.name in one.free], space.coords)
        entries += [replace(entry, label=prefix + entry.label, name=prefix + entry.name) for entry in ours]
    return convergence(entries, run)


def _states(target: Target, run: Sample, noise: Array, seed: int) -> Array:
    """(draws, dates, N), from the sampler's noise or else drawn given the parameters."""
    values, space = {name: run.values[target.prefix + name] for name in target.space.symbols}, target.space
    subject, advice = f"{target.prefix}{STATE} on {space.dates:,} dates", "Leave it out of var_names."
    memory.require(8 * len(noise) * space.dates * space.factors, subject, advice)
    space, everything = target.treatment.for_results(space, values), (np.arange(len(noise)), np.arange(space.dates))
    return target.treatment.states(space, values, noise if noise.size else None, seed, *everything)


def _tree(model: pm.Model, values: Mapping[str, Array], run: Sample, settings: Settings) -> xr.DataTree:
    coords, dims = coords_and_dims_for_inferencedata(model)
    shape, dataset = run.statistics["diverging"].shape, partial(dict_to_dataset, coords=coords, dims=dims)
    facts = {name: getattr(run, name) for name in ("interrupted", "rounds", "seconds", "thin", "weights", "gave_up")}
    text = json.dumps({"settings": asdict(settings), **facts})
    attrs = {"tuning_steps": settings.tune, "sampling_time": sum(run.seconds.values()), RUN: text}
    groups = {
        "posterior": dataset({name: a.reshape(*shape, *a.shape[1:]) for name, a in values.items()}, attrs=attrs),
        "sample_stats": dataset(run.statistics),
        "observed_data": dataset(find_observations(model), sample_dims=[]),
        "constant_data": dataset(find_constants(model), sample_dims=[]),
    }
    return xr.DataTree.from_dict(groups)
