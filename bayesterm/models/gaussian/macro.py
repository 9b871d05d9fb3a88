"""Macro series as unspanned factors of a Gaussian model (Joslin, Priebsch and Singleton, 2014).

With x the curve's factors less their means, a series is m = macro_theta + Γ·x + u, where u is what the day's curve does
not show of it. Under P, with the model's own K and shocks,

    dx = (−K·x + F·u) dt + …,    du = (−G·x − macro_kappa·u) dt + …

G is the matrix that keeps u uncorrelated with x. So every stationary joint law has this form, every stable K and
macro_kappa give one, and with F = 0 the curve follows the model alone. Under Q it always does.
"""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.roles import Roles
from bayesterm.dynamics.shadow.bound import bound_of, bounded
from bayesterm.dynamics.stationarity import lyapunov, stationarity
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.dai_singleton.coordinate_parts import CoordinateReader
from bayesterm.models.defaults import normal
from bayesterm.models.gaussian.coordinates import mean_factors, speed_basis, speed_coordinates
from bayesterm.models.gaussian.stable import larger_stable_reversion
from bayesterm.numerics.linalg import cholesky, solve
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.macro import filled

_MOST_FACTORS, _POINT, _MEAN_SPREAD = 7, 0.01, 0.5
_RENAMED = {"factor": "curve_factor", "other_factor": "other_curve_factor"}


def with_macro(base: Declaration, series: tuple[str, ...], name: str) -> Declaration:
    """The declaration of the model `name` with those series as further factors."""
    n, m = len(base.factors), len(series)
    if taken := set(series) & set(base.factors):
        raise SettingError(f"{name} already has a factor named {taken.pop()!r}. Rename that macro series.")
    if n + m > _MOST_FACTORS:
        raise SettingError(f"{name} has room for {_MOST_FACTORS - n} macro series, not {m}. Select fewer.")
    own = [replace(p, dims=tuple(_RENAMED.get(dim, dim) for dim in p.dims)) for p in base.parameters]
    coords = dict.fromkeys(_RENAMED.values(), base.factors) | dict.fromkeys(("macro", "other_macro"), series)

    def conditions(p: Values) -> dict[str, Tensor]:
        stable = {"the eigenvalues of macro_kappa need positive real parts": stationarity(p.macro_kappa, m)}
        return {**(base.conditions(p) if base.conditions else {}), **stable}

    def reparameterisations(panel: Panel) -> list[Reparameterisation]:
        def mean(u: Tensor, p: Values) -> Transformed:
            curve = base.dynamics(p).affine
            joint = _joint(curve, series, SimpleNamespace(**vars(p), macro_theta=np.zeros(m)))
            return _mean_coordinates(panel, curve, joint, u)

        def speeds(u: Tensor, p: Values) -> Transformed:
            curve = base.dynamics(SimpleNamespace(**{"theta": np.zeros(n), **vars(p), "kappa": np.eye(n)})).affine
            return _joint_coordinates(speed_basis(panel, list(filled(panel, series))), curve, u, p)

        offered: list[Reparameterisation] = []
        for change in base.reparameterisations(panel) if base.reparameterisations else []:
            if getattr(change.place, "func", None) is speed_coordinates:
                offered.append(Reparameterisation(("kappa", "macro_kappa", "macro_loading", "macro_feedback"), speeds))
            offered.append(change)
        alone = Reparameterisation(("macro_kappa",), partial(_speed_coordinates, m))
        return [*offered, alone, Reparameterisation(("macro_theta",), mean)]

    return replace(
        base,
        factors=(*base.factors, *series),
        parameters=(*own, *_parameters(n, m)),
        dynamics=partial(_dynamics, base, series, name),
        conditions=conditions,
        coords={**base.coords, **coords},
        reparameterisations=reparameterisations,
    )


def _parameters(n: int, m: int) -> list[Parameter]:
    """A curve factor counts in its yearly volatilities, so that the priors suit factors of any scale."""
    shocks = np.select([np.eye(m, n + m, n) > 0, np.tri(m, n + m, n) > 0], ["positive", "real"], "zero")
    speeds, square = normal(np.eye(m) / 2, 1), ("macro", "other_macro")
    spanned, feedback = "Series' rise with a factor's yearly volatility", "Factor's drift by a point of a series"
    return [
        Parameter("macro_theta", "Long-run mean", normal(0.02, _MEAN_SPREAD), dims=("macro",), unit="rate"),
        Parameter("macro_kappa", "Speed of the unspanned part", speeds, dims=square, unit="per year"),
        Parameter("macro_loading", spanned, normal(0, 0.015), dims=("macro", "curve_factor"), unit="rate"),
        Parameter("macro_feedback", feedback, normal(0, 0.3), dims=("curve_factor", "macro"), unit="volatilities"),
        Parameter("macro_sigma", "Annualised loading on a shock", normal(0, 0.03), shocks, ("macro", "factor"), "rate"),
    ]


def _dynamics(base: Declaration, series: tuple[str, ...], name: str, p: Values) -> Dynamics:
    bound = bound_of(own := base.dynamics(p))
    curve = bound.shadow if bound else own
    if type(curve) is not Affine or curve.positive or base.proxies:
        raise SettingError(
            f"Macro series are factors of Gaussian models of default-free rates, and {name} is none. Fit "
            "afns-correlated, or select the panel's other columns."
        )
    joint = _joint(curve, series, p)
    return bounded(joint, bound.level, bound.path) if bound else joint


def _joint(curve: Affine, series: tuple[str, ...], p: Values) -> Affine:
    n, m = curve.factors, len(series)
    shocks, scale = _curve_shocks(curve, m)
    spanned, feedback = p.macro_loading / scale, p.macro_feedback * scale[:, None] / _POINT
    of_curve = lyapunov(curve.reversion, pt.dot(shocks, shocks.T), n)[0]
    rest = p.macro_sigma - pt.dot(spanned, shocks)
    of_rest = lyapunov(p.macro_kappa, pt.dot(rest, rest.T), m)[0]
    pull = solve(of_curve, pt.dot(shocks, rest.T) + pt.dot(feedback, of_rest), n, m)[0].T
    to_rest = pt.concatenate([-spanned, np.eye(m)], axis=1)
    curve_rows = pt.dot(curve.reversion, np.eye(n, n + m)) - pt.dot(feedback, to_rest)
    macro_rows = pt.dot(spanned, curve_rows) + pt.dot(pull, np.eye(n, n + m)) + pt.dot(p.macro_kappa, to_rest)
    reversion = pt.concatenate([curve_rows, macro_rows])
    drift = pt.dot(reversion, pt.concatenate([_long_run(curve), p.macro_theta]))
    return Affine(
        n + m,
        drift,
        reversion,
        pt.concatenate([curve.drift_q, drift[n:]]),
        pt.concatenate([pt.dot(curve.reversion_q, np.eye(n, n + m)), macro_rows]),
        pt.concatenate([shocks, p.macro_sigma]),
        pt.concatenate([curve.rate_loading, np.zeros(m)]),
        curve.rate_constant,
        convexity=curve.convexity,
        roles=Roles(macro={name: n + i for i, name in enumerate(series)}),
    )


def _curve_shocks(curve: Affine, m: int) -> tuple[Tensor, Tensor]:
    """Of x: its loadings on all shocks, and its yearly volatilities."""
    shocks = pt.concatenate([curve.volatility * pt.sqrt(curve.alpha), np.zeros((curve.factors, m))], axis=1)
    return shocks, pt.sqrt((shocks**2).sum(axis=1))


def _long_run(dynamics: Affine) -> Tensor:
    return solve(dynamics.reversion, dynamics.drift, dynamics.factors, 1)[0][:, 0]


def _speed_coordinates(m: int, u: Tensor, _: Values) -> Transformed:
    read = CoordinateReader(u)
    return {"macro_kappa": read.stable(m)[0]}, read.log_jacobian


def _joint_coordinates(basis: Array, curve: Affine, u: Tensor, p: Values) -> Transformed:
    """Where `kappa` is any stable matrix: the speeds of all factors at once, which the data identify as a regression's.

    The parameters follow through the stationary covariance. That map's Jacobian is the Lyapunov determinant of `kappa`
    times that of `macro_kappa`, over that of the joint speeds.
    """
    n, m = curve.factors, len(basis) - curve.factors
    (speeds, log_jacobian), (shocks, scale) = larger_stable_reversion(u, basis), _curve_shocks(curve, m)
    every = pt.concatenate([shocks, p.macro_sigma])
    spread = lyapunov(speeds, pt.dot(every, every.T), n + m)[0]
    spanned, pull = solve(spread[:n, :n], spread[:n, n:], n, m)[0].T, speeds[:n, n:]
    kappa, macro_kappa = speeds[:n, :n] + pt.dot(pull, spanned), speeds[n:, n:] - pt.dot(spanned, pull)
    placed = {"kappa": kappa, "macro_kappa": macro_kappa, "macro_loading": spanned * scale}
    log_jacobian += lyapunov(kappa, np.eye(n), n)[1] + lyapunov(macro_kappa, np.eye(m), m)[1]
    return placed | {"macro_feedback": -pull * _POINT / scale[:, None]}, log_jacobian


def _mean_coordinates(panel: Panel, curve: Affine, joint: Affine, u: Tensor) -> Transformed:
    """`macro_theta`, non-centred by about its law given the other parameters and the factors' averages."""
    n, size, m = curve.factors, joint.factors, len(joint.roles.macro)
    average = mean_factors(panel, curve, np.zeros(n), np.ones((len(panel), 1)))[0][:, 0]
    pull = solve(joint.volatility, joint.reversion, size, size)[0]
    spread = lyapunov(joint.reversion, joint.covariance[:, :, 0], size)[0]
    precision = panel.steps.sum() * pt.dot(pull.T, pull) + solve(spread, np.eye(size), size, size)[0]
    covariance = solve(precision[n:, n:] + np.eye(m) / _MEAN_SPREAD**2, np.eye(m), m, m)[0]
    means = filled(panel, list(joint.roles.macro)).mean(axis=1)
    centre = means - pt.dot(covariance, pt.dot(precision[n:, :n], _long_run(curve) - average))
    root = cholesky(covariance, m)
    return {"macro_theta": centre + pt.dot(root, u)}, pt.log(pt.diagonal(root)).sum()
