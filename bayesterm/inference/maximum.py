"""Maximum likelihood and Gaussian quasi-likelihood."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from bayesterm.console import printable_repr
from bayesterm.errors import ConvergenceWarning, SettingError, warn
from bayesterm.inference.build import coordinates, substitute
from bayesterm.inference.entries import Entry, list_entries
from bayesterm.inference.priors.constraints import scatter
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.sampler.search import Mode, climb, find_modes
from bayesterm.inference.sampler.starts import Starts, usual_count
from bayesterm.inference.sandwich import standard_errors
from bayesterm.inference.statespace.pricing_error import without_artefacts
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.threads import in_threads

_ERROR_UNIT, _ERROR_FLOOR = 1e-3, 1e-7
_COMPLETIONS = 8


@printable_repr
@dataclass(frozen=True, eq=False, repr=False)
class Maximum:
    """The estimates that `Model.maximize` gives.

    Parameters
    ----------
    params
        The estimates by name, in decimals. `model.at(**params)` takes them.
    std_errors
        By name. They are robust to errors and shocks that persist or change in size, and never smaller than those of
        the Hessian alone. They are NaN if the Hessian is not negative definite.
    loglik
        The log likelihood at the maximum.
    bic
        −2·loglik + (free parameters)·log(dates).
    method
        "maximum likelihood" or "Gaussian quasi-maximum likelihood".
    """

    params: dict[str, np.ndarray]
    std_errors: dict[str, np.ndarray]
    loglik: float
    bic: float
    method: str
    _entries: list[Entry]

    def summary(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            One row a parameter: `estimate` and `std_error`, in decimals.
        """
        rows = {e.label: (float(e.of(self.params)), float(e.of(self.std_errors))) for e in self._entries}
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "std_error"])

    def __repr__(self) -> str:
        return f"Estimates by {self.method}: log-likelihood {self.loglik:.2f}, BIC {self.bic:.2f}\n{self.summary()}"


def maximize(space: StateSpace, priors: Mapping[str, Prior], start: Mapping[str, np.ndarray], seed: int) -> Maximum:
    """The priors only fix parameters and place the starts. With a `start`, this is the maximum nearest to it.

    What a start leaves out of the dynamics begins at a few points, and the highest of their maxima is kept.
    An error scale is √(u² + floor²) in its coordinate u, so that a maximum at zero is a smooth one.
    """
    free = next(p for p in space.parameters if p.name == "error_sd")._free(space.coords)
    columns = 0 if priors["error_sd"].fixed else int(free.sum())
    made = coordinates(space, {**priors, "error_sd": Prior(1.0 * free)} if columns else priors)
    size = made.point.type.shape[0]
    errors, values = symbol("errors", (columns,)), dict(made.values)
    if columns:
        values["error_sd"] = scatter(pt.sqrt((_ERROR_UNIT * errors) ** 2 + _ERROR_FLOOR**2), free)
    (loglik,) = substitute([space.loglik], {space.symbols[name]: value for name, value in values.items()})
    program = Program([made.point, errors], [pt.switch(made.log_density > -np.inf, loglik, -np.inf)])
    report = Program([made.point, errors], list(values.values()))

    def named(points: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(values, report.map(points[:, :size], points[:, size:]), strict=True))

    def redraw_errors(point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        now = _ERROR_UNIT * np.abs(point[size:]) if len(point) > size else None
        return np.r_[point[:size], starts.error_scales(rng, now)[:columns] / _ERROR_UNIT]

    starts, objective, rng = Starts(space, made), program.objective(), np.random.default_rng(seed)
    with threadpool_limits(1):
        if start:
            scales = np.maximum(start.get("error_sd", _ERROR_UNIT * free), 1e-5)[free][:columns] / _ERROR_UNIT
            wanted = {name: value for name, value in start.items() if name != "error_sd"}
            partial = any(not priors[p.name].fixed and p.name not in start for p in space.declaration.parameters)
            guesses = [starts.prior_mode.point, *(starts.fresh(rng) for _ in range(_COMPLETIONS * partial))]
            firsts = [_coordinates_of(lambda u: named(np.r_[u, scales][None]), wanted, guesses[0])]
            for guess in guesses[1:]:
                with suppress(SettingError):
                    firsts.append(_coordinates_of(lambda u: named(np.r_[u, scales][None]), wanted, guess))
            climbed = in_threads(lambda first: climb(program.objective(), np.r_[first, scales], 60), firsts)
            best = max(filter(None, climbed), key=lambda mode: round(mode.value, 1), default=None)
        else:
            count, many = 2 * usual_count(space), space.declaration.starts
            modes = find_modes(
                program.objective, lambda r: redraw_errors(starts.fresh(r), r), redraw_errors, count, rng, many
            )
            best = without_artefacts(space, modes, named)[0]
            for note in space.notes:
                warn(note)
        if best is None:
            raise SettingError("The likelihood is not finite at this start. Give another, or leave it out.")
        # An error scale's slope vanishes at zero, where it would have no standard error. So it is taken far from zero.
        linear_at = np.r_[best.point[:size], np.ones(columns)]
        spread = standard_errors(space, objective, _off_zero(best, size), named, linear_at)
    if any(np.isnan(errors).any() for errors in spread.values()):
        warn(
            "This is not a regular maximum: the likelihood is flat or still rises in some direction, so there are no "
            "standard errors. Do not rely on the estimates or their BIC. Fix some parameters, or use `fit`.",
            ConvergenceWarning,
        )
    estimates = {name: value[0] for name, value in named(best.point[None]).items()}
    bic = -2 * best.value + len(best.point) * np.log(space.dates)
    method = "maximum likelihood" if space.exact else "Gaussian quasi-maximum likelihood"
    return Maximum(estimates, spread, best.value, float(bic), method, list_entries(space.parameters, space.coords))


def _off_zero(mode: Mode, first: int) -> Mode:
    """The mode with each error scale, from coordinate `first` on, at least a tenth of its standard error from zero.

    At zero the gradient drowns in rounding. The curvature is the same so close to it.
    """
    scales, least = mode.point[first:], 0.1 * np.linalg.norm(mode.root[first:], axis=1)
    return replace(mode, point=np.r_[mode.point[:first], np.copysign(np.maximum(np.abs(scales), least), scales)])


def _coordinates_of(
    named: Callable[[np.ndarray], dict[str, np.ndarray]], wanted: Mapping[str, np.ndarray], guess: np.ndarray
) -> np.ndarray:
    """The point near `guess` at which the parameters take the wanted values."""

    def misfit(point: np.ndarray) -> np.ndarray:
        found = named(point)
        misses = [np.arcsinh(found[name][0] / 0.01) - np.arcsinh(value / 0.01) for name, value in wanted.items()]
        return np.nan_to_num(np.concatenate([*map(np.ravel, misses), 1e-5 * (point - guess)]), nan=1e3)

    result = least_squares(misfit, guess, xtol=1e-12, ftol=1e-12, gtol=1e-12)
    if np.abs(result.fun[: -len(guess)]).max(initial=0) > 0.01:
        raise SettingError(
            "This start lies outside what a fit allows. Put the factors in the order that the model's description "
            "gives, and leave out what is fixed."
        )
    return result.x
