"""The six three-factor models of Dai and Singleton's Table I, in their Ar form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import choose
from bayesterm.dynamics.affine import Affine
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.dai_singleton import named_coordinates as coordinates
from bayesterm.models.dai_singleton.canonical import OR_ZERO
from bayesterm.models.dai_singleton.coordinate_parts import CoordinateReader
from bayesterm.models.defaults import log_normal, normal, reference_rate
from bayesterm.models.model import Model
from bayesterm.numerics.types import Tensor, TensorLike

_PARAMETERS = (
    Parameter("mu", "Speed of mean reversion of v", log_normal(0.4, 1.0), "positive", unit="per year"),
    Parameter("nu", "Speed of mean reversion of θ", log_normal(0.15, 1.25), "positive", unit="per year"),
    Parameter("kappa", "Speed at which r reverts to θ", log_normal(1.5, 1.0), "positive", unit="per year"),
    Parameter("kappa_v_theta", "Pull of θ on v, at most 0", normal(0, 0.002)),
    Parameter("kappa_theta_v", "Pull of v on θ, at most 0", normal(0, 200)),
    Parameter("kappa_rv", "Pull of v on r", normal(0, 1000)),
    Parameter(
        "v_bar", "Long-run mean of v, the annualised variance of r's own shock", log_normal(7e-5, 1.0), "positive"
    ),
    Parameter("theta_bar", "Long-run mean of θ", normal(0.04, 0.05), unit="rate"),
    Parameter("r_bar", "Long-run mean of r", normal(0.04, 0.05), unit="rate"),
    Parameter("eta", "Volatility of v, to be multiplied by √v", log_normal(0.005, 0.6), "positive"),
    Parameter("zeta", "Volatility of θ's own shock", log_normal(0.01, 0.7), "positive", unit="rate"),
    Parameter("sigma_theta_v", "Loading of θ on v's shock", normal(0, 200)),
    Parameter("sigma_rv", "Loading of r on v's shock", normal(0, 200)),
    Parameter("sigma_r_theta", "Loading of r on θ's shock", normal(0, 1)),
    Parameter("sigma_theta_r", "Loading of θ on r's shock", normal(0, 1)),
    Parameter("alpha_r", "Constant in the variance of r's own shock", log_normal(1e-5, 1.5), "positive"),
    Parameter("beta_theta", "Loading on v of the variance of θ's own shock", log_normal(0.3, 1.5), "positive"),
    Parameter("lambda_v", "Price of v's risk: v's speed under Q is mu + lambda_v·eta²", normal(0, 2e4)),
    Parameter("lambda_theta", "Price of θ's risk, to be multiplied by its own shock's volatility", normal(0, 50)),
    Parameter("lambda_r", "Price of r's risk, to be multiplied by its own shock's volatility", normal(0, 300)),
)
# What differs where θ is a square-root factor.
_IN_A2: dict[str, dict[str, Any]] = {
    "theta_bar": {"prior": log_normal(0.05, 1.0), "support": "positive"},
    "zeta": {"meaning": "Volatility of θ, to be multiplied by √θ", "prior": log_normal(0.05, 1.0), "unit": ""},
    "beta_theta": {"meaning": "Loading on θ of the variance of r's own shock", "prior": log_normal(2e-4, 1.5)},
}
_SHARED = {"mu", "nu", "kappa", "v_bar", "theta_bar", "eta", "zeta", "lambda_v", "lambda_theta", "lambda_r"}
_MAXIMAL = "kappa_rv sigma_rv sigma_r_theta alpha_r beta_theta"
# By model: its number of square-root factors, the parameters that it frees, and its reparameterisation.
_VARIANTS: dict[str, tuple[int, str, Callable[[CoordinateReader, float], dict[str, Tensor]]]] = {
    "bdfs": (1, "sigma_rv", partial(coordinates.gaussian_tendency, correlated=False)),
    "a1-ds": (1, "sigma_rv sigma_r_theta sigma_theta_r", partial(coordinates.gaussian_tendency, correlated=True)),
    "a1-max": (1, f"{_MAXIMAL} sigma_theta_v sigma_theta_r", coordinates.a1_max),
    "chen": (2, "", partial(coordinates.square_root_tendency, correlated=False)),
    "a2-ds": (2, "sigma_rv kappa_theta_v", partial(coordinates.square_root_tendency, correlated=True)),
    "a2-max": (2, f"{_MAXIMAL} kappa_v_theta kappa_theta_v r_bar", coordinates.a2_max),
}


@dataclass(frozen=True, kw_only=True)
class DaiSingleton(Model):
    """The six three-factor models in Table I of Dai and Singleton (2000), in their Ar form.

    The factors x are the short rate's variance v, its central tendency θ and the short rate r, with means x̄. Under P:

        dx = K·(x̄ − x) dt + Σ·√S dW
        K = [[mu, κvθ, 0], [κθv, nu, 0], [κrv, −kappa, kappa]]
        Σ = [[1, 0, 0], [σθv, 1, σθr], [σrv, σrθ, 1]]
        S = (eta²·v, zeta² + beta_theta·v, alpha_r + v)       in "bdfs", "a1-ds" and "a1-max"
        S = (eta²·v, zeta²·θ, alpha_r + beta_theta·θ + v)     in "chen", "a2-ds" and "a2-max"

    The price of risk is √S·(lambda_v, lambda_theta, lambda_r). A parameter that a variant lacks is zero, except that
    r_bar is theta_bar and that "a2-ds" has κrv = κθv·kappa/(kappa − nu).

    So that labels cannot switch, a fit of "a1-max" keeps nu < kappa and alpha_r·beta_theta < zeta², and one of "a2-max"
    keeps θ slower than v under Q. A fit of the others keeps v's speed under Q above −0.2 per year.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    variant
        "bdfs" (Balduzzi, Das, Foresi and Sundaram, 1996) and "chen" (Chen, 1996) are the smallest, "a1-ds" and "a2-ds"
        the paper's preferred, and "a1-max" and "a2-max" the maximal ones.

    Examples
    --------
    >>> bt.models.DaiSingleton(variant="bdfs").declare().factors
    ('v', 'theta', 'r')
    """

    variant: str = "a1-ds"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "variant", choose("variant", self.variant, tuple(_VARIANTS)))

    @property
    def name(self) -> str:
        return self.variant

    @property
    def _two_roots(self) -> bool:
        return _VARIANTS[self.variant][0] == 2

    def declare(self) -> Declaration:
        free, changes = _SHARED | set(_VARIANTS[self.variant][1].split()), _IN_A2 if self._two_roots else {}
        parameters = tuple(replace(p, **changes.get(p.name, {})) for p in _PARAMETERS if p.name in free)
        covered = tuple(parameter.name for parameter in parameters)
        return Declaration(
            ("v", "theta", "r"),
            parameters,
            self._dynamics,
            lambda panel: [Reparameterisation(covered, partial(self._place, reference_rate(panel)))],
            self._conditions if self.variant.startswith("a2") else None,
            self._order,
            starts=150,
        )

    def _filled(self, given: Values) -> Values:
        """With the parameters that this variant restricts."""
        p = SimpleNamespace(**{p.name: 0.0 for p in _PARAMETERS} | {"r_bar": given.theta_bar} | vars(given))
        if self.variant == "a2-ds":
            p.kappa_rv = p.kappa_theta_v * p.kappa / (p.kappa - p.nu)
        return p

    def _dynamics(self, given: Values) -> Affine:
        p = self._filled(given)
        speeds = _matrix([p.mu, p.kappa_v_theta, 0], [p.kappa_theta_v, p.nu, 0], [p.kappa_rv, -p.kappa, p.kappa])
        sigma = _matrix([1, 0, 0], [p.sigma_theta_v, 1, p.sigma_theta_r], [p.sigma_rv, p.sigma_r_theta, 1])
        if self._two_roots:
            variances = _matrix([0, p.eta**2, 0, 0], [0, 0, p.zeta**2, 0], [p.alpha_r, 1, p.beta_theta, 0])
        else:
            variances = _matrix([0, p.eta**2, 0, 0], [p.zeta**2, p.beta_theta, 0, 0], [p.alpha_r, 1, 0, 0])
        drift = pt.dot(speeds, pt.stack([p.v_bar, p.theta_bar, p.r_bar]))
        premium = pt.dot(sigma * pt.stack([p.lambda_v, p.lambda_theta, p.lambda_r]), variances)
        drift_q, speeds_q = drift - premium[:, 0], speeds + premium[:, 1:]
        return Affine(3, drift, speeds, drift_q, speeds_q, sigma, np.eye(3)[2], 0.0, variances[:, 0], variances[:, 1:])

    def _conditions(self, given: Values) -> dict[str, Tensor]:
        p, found = self._filled(given), {}
        if self.variant == "a2-ds":
            found["kappa must exceed nu"] = p.kappa - p.nu
        cross_speeds = pt.stack([p.kappa_theta_v, p.kappa_v_theta])
        found["the pulls between v and θ must not be positive"] = OR_ZERO - cross_speeds
        inflows = pt.stack([p.nu * p.theta_bar, p.mu * p.v_bar]) + cross_speeds * pt.stack([p.v_bar, p.theta_bar])
        found["the drifts of θ and v must be positive where both are zero"] = inflows
        return found

    def _order(self, p: Values) -> Tensor:
        if not self.variant.endswith("max"):
            return p.mu + p.lambda_v * p.eta**2 - coordinates.LEAST_SPEED
        if self._two_roots:
            return p.mu + p.lambda_v * p.eta**2 - p.nu - p.lambda_theta * p.zeta**2
        return pt.stack([p.kappa - p.nu, p.zeta**2 - p.alpha_r * p.beta_theta])

    def _place(self, reference: float, u: Tensor, _: Values) -> Transformed:
        read = CoordinateReader(u)
        return _VARIANTS[self.variant][2](read, reference), read.log_jacobian


def _matrix(*rows: list[TensorLike]) -> Tensor:
    return pt.stack([pt.stack([pt.as_tensor(entry).astype(float) for entry in row]) for row in rows])
