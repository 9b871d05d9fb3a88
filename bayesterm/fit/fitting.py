"""The steps of `Model.fit`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesterm.evaluation.options import formula_warnings
from bayesterm.fit import Fit, record
from bayesterm.fit.base import ModelLike, description
from bayesterm.inference.diagnostics import Diagnostics, diagnose
from bayesterm.inference.estimation import draw_posterior
from bayesterm.inference.findings import Check, Finding
from bayesterm.inference.priors.draws import prior_draws
from bayesterm.inference.priors.forms import Prior, merge
from bayesterm.inference.pymc_model.draws import Estimate
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import treatment_for

_PRIOR_DRAWS = 1000


def estimate(
    model: ModelLike, space: StateSpace, given: Mapping[str, object] | None, settings: Settings, states: str
) -> Fit:
    priors, treatment = merge(space.parameters, space.coords, given), treatment_for(space, states)
    prior = draw_prior(space, priors, settings.seed)  # first, so that a prior without draws is refused at once
    return assemble(model, priors, prior, draw_posterior(space, priors, settings, treatment))


def draw_prior(space: StateSpace, priors: Mapping[str, Prior], seed: int | None) -> dict[str, np.ndarray]:
    return prior_draws(space, priors, _PRIOR_DRAWS, np.random.default_rng(seed))


def assemble(
    model: ModelLike,
    priors: dict[str, Prior],
    prior: Mapping[str, np.ndarray],
    found: Estimate,
    amend: Callable[[Diagnostics], Diagnostics] = lambda found: found,
    **marks: bool,
) -> Fit:
    """The fit of those draws, with its terms of LOO, its diagnostics and their warnings. `marks` join its record."""
    began, posterior, entries = time.perf_counter(), found.posterior, found.entries
    terms, diagnostics = posterior.loo_terms(), diagnose(entries, found.run, posterior, model._advice(posterior.panel))
    diagnostics = replace(diagnostics, notes=diagnostics.notes + found.notes)
    diagnostics = amend(diagnostics._plus(Finding(Check.CAUTION, text) for text in formula_warnings(posterior)))
    diagnostics.seconds["results"] += time.perf_counter() - began
    about = description(model, priors, found.settings, posterior.treatment.name, entries, diagnostics)
    fit = Fit(record.to_tree(posterior, found.run, terms, prior, about | marks), model, priors)
    fit._posterior = posterior
    fit._warn_of_verdict()
    return fit
