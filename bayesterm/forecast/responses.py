"""Impulse responses of a Gaussian model."""

import numpy as np

from bayesterm.errors import SettingError
from bayesterm.forecast.observables import Observable, has_gaussian_states, persistence
from bayesterm.forecast.origin import Origin
from bayesterm.numerics.types import Array


def impulse_responses(
    origin: Origin, factor: int, size: float, correlated: bool, horizons: Array, observable: Observable
) -> Array:
    """(draws, horizons, labels): how far the observable on the expected path moves when one factor jumps by `size`.

    If `correlated`, the others jump by their shocks' regression on its shock (Pesaran and Shin, 1998).
    """
    model_draws = origin.model_draws
    if not has_gaussian_states(model_draws.dynamics):
        raise SettingError("Only a Gaussian model, such as afns or medova, has impulse responses.")
    jump = np.eye(model_draws.dynamics.factors)[factor]
    if correlated:
        (together,) = model_draws.evaluate([model_draws.dynamics.affine.covariance[:, factor, 0]])
        jump = together / together[:, [factor]]
    laws = model_draws.transitions(horizons)
    expected = np.stack([law.conditional_mean(origin.states.T).T for law in laws], axis=1)
    moved = np.stack([(persistence(law) @ (size * jump[..., None]))[..., 0] for law in laws], axis=1)
    later = observable.at(horizons)
    return later(model_draws.values, expected + moved) - later(model_draws.values, expected)
