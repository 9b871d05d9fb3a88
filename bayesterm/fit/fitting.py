"""The steps of `Model.fit`."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesterm.evaluation.options import formula_warnings
from bayesterm.fit import Fit, record
from bayesterm.fit.base import ModelLike, description
from bayesterm.inference.diagnostics import Diagnostics, diagnose
from bayesterm.inference.entries import Entry
from bayesterm.inference.estimation import draw_posterior
from bayesterm.inference.findings import Check, Finding
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.priors.draws import prior_draws
from bayesterm.inference.priors.forms import Prior, merge
from bayesterm.inference.sampler.sample import Sample
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.statespace.space import MANY_DATES, StateSpace
from bayesterm.inference.statespace.treatment import treatment_for

_PRIOR_DRAWS = 1000


def estimate(
    model: ModelLike, space: StateSpace, given: Mapping[str, object] | None, settings: Settings, states: str
) -> Fit:
    priors, treatment = merge(space.parameters, space.coords, given), treatment_for(space, states)
    if settings.progress and treatment.noise_shape(space)[1] > MANY_DATES:
        print(
            f"The states of {space.dates:,} dates must be sampled, which can take from several minutes to hours. For "
            "a quicker fit, take panel.resample('weekly') or a shorter span (--resample weekly, --start).",
            file=sys.stderr,
        )
    prior = draw_prior(space, priors, settings.seed)
    return assemble(model, priors, settings, prior, *draw_posterior(space, priors, settings, treatment))


def draw_prior(space: StateSpace, priors: Mapping[str, Prior], seed: int | None) -> dict[str, np.ndarray]:
    return prior_draws(space, priors, _PRIOR_DRAWS, np.random.default_rng(seed))


def assemble(
    model: ModelLike,
    priors: dict[str, Prior],
    settings: Settings,
    prior: Mapping[str, np.ndarray],
    posterior: Posterior,
    draws: Sample,
    entries: Sequence[Entry],
    amend: Callable[[Diagnostics], Diagnostics] = lambda found: found,
    **marks: bool,
) -> Fit:
    """The fit of those draws, with its terms of LOO, its diagnostics and their warnings. `marks` join its record."""
    began, space, treatment = time.perf_counter(), posterior.space, posterior.treatment
    terms, diagnostics = posterior.loo_terms(), diagnose(entries, draws, posterior, model._advice(space.panel))
    diagnostics = amend(diagnostics._plus(Finding(Check.CAUTION, text) for text in formula_warnings(posterior)))
    diagnostics.seconds["results"] = diagnostics.seconds.get("results", 0.0) + time.perf_counter() - began
    about = description(model, priors, settings, treatment.name, entries=entries, diagnostics=diagnostics)
    fit = Fit(record.to_tree(posterior, draws, terms, prior, about | marks), model, priors)
    fit._posterior = posterior
    fit._warn_of_verdict()
    return fit
