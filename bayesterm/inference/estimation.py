"""From a model and its priors to a posterior: build the PyMC model, sample it, read the draws."""

from collections.abc import Mapping

import pymc as pm

from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.building import add_submodel
from bayesterm.inference.pymc_model.draws import Estimate, read_draws
from bayesterm.inference.pymc_model.record import records_in
from bayesterm.inference.pymc_model.sample import sample_model
from bayesterm.inference.pymc_model.submodel import Submodel
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment


def draw_posterior(
    space: StateSpace, priors: Mapping[str, Prior], settings: Settings, treatment: StateTreatment
) -> Estimate:
    with pm.Model(model=None) as model:  # apart from any model that the user has open
        add_submodel(model, Submodel(lambda _: space, space.panel, priors, treatment.name))
        idata, (anchored,), _ = sample_model(model, settings)
    return read_draws(idata, "", records_in(idata)[""], anchored, priors)
