"""The nonlinear two-factor model of Takamizawa and Shoji, and its two affine rivals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.data.columns import choose
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.process import Diffusion, checked_accuracy
from bayesterm.fit import Fit, Fixed
from bayesterm.inference.declaration import Declaration, Parameter, Priors, Reparameterisation, Transformed, Values
from bayesterm.models.defaults import normal
from bayesterm.models.model import Model
from bayesterm.numerics.types import Tensor, TensorLike

_BY_FACTOR, _USUAL_RATE = ("factor",), 0.05
_PROXIES = {"level": {"10Y": 1.0}, "slope": {"10Y": 1.0, "2Y": -1.0}}
# By variant: the standard deviations of the normal priors of kappa, theta, sigma and risk_price.
_SCALES: dict[str, tuple[ArrayLike, ...]] = {
    "basic": ([30, 1.5], [0.02, 0.05], [0.4, 0.5, 0.4], [20, 1]),
    "vasicek": ([0.5, 1.5], [0.02, 0.05], 0.02, 0.02),
    "cir": ([0.5, 1.5], [0.02, 0.05], 0.1, 0.5),
}


@dataclass(frozen=True, kw_only=True)
class TakamizawaShoji(Model):
    """The nonlinear model of Takamizawa and Shoji (2003) and its affine rivals: "ts-basic", "ts-vasicek", "ts-cir".

    The factors are a level X and a slope Y, and the short rate is w₁X + w₂Y. Under Q, with λ = 0 under P:

        basic    dX = (κ₁X³ + θ₁ − λ₁XY) dt + σ₁X dB₁     dY = (κ₂Y + θ₂ − λ₂Y) dt + σ₂Y dB₁ + σ₃X dB₂
        vasicek  dX = (κ₁X + θ₁ − λ₁) dt + σ₁ dB₁         dY = (κ₂Y + θ₂ − λ₂) dt + σ₂ dB₁ + σ₃ dB₂
        cir      dX = (κ₁X + θ₁ − λ₁X) dt + σ₁√X dB₁      dY = (κ₂Y + θ₂ − λ₂X) dt + √X (σ₂ dB₁ + σ₃ dB₂)

    The parameters κ, θ, σ, w and λ are named `kappa`, `theta`, `sigma`, `weight` and `risk_price`.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    variant
        "basic", whose bond prices are approximate, or "vasicek" or "cir", whose prices are exact.
    order
        Price "basic" by the paper's moment approximation of this order, which is 2 there.
    degree
        Without `order`, "basic" is priced by a far more accurate projection onto polynomials of this degree: 6 by
        default.
    states
        "proxies" takes X as the 10-year quote and Y as that less the 2-year one, as the paper does. "latent" infers
        them, with w = (1, −1), X the slower factor in the affine variants, and θ₂ = 0 in a fit of "vasicek".

    Examples
    --------
    >>> model = bt.models.TakamizawaShoji(variant="vasicek")
    >>> known = model.at(kappa=[-0.1, -0.5], theta=[0.006, 0], sigma=0.01, risk_price=0)
    >>> known.curve(["1Y", "10Y"], state=[0.06, 0.015]).shape
    (2,)
    """

    variant: str = "basic"
    order: int | None = None
    degree: int | None = None
    states: str = "latent"

    _normalised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "variant", choose("variant", self.variant, tuple(_SCALES)))
        object.__setattr__(self, "states", choose("states", self.states, ("latent", "proxies")))
        for name, value in zip(("order", "degree"), checked_accuracy(self.order, self.degree), strict=True):
            object.__setattr__(self, name, value)

    @property
    def name(self) -> str:
        return f"ts-{self.variant}"

    def fit(self, panel: Panel, priors: Priors | None = None, **settings: Any) -> Fit:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        panel, priors
            As for `Model.fit`.
        **settings
            As for `Model.fit`; `states` may also be "latent" or "proxies".

        Returns
        -------
        Fit
            The posterior.
        """
        if settings.get("states") in ("latent", "proxies"):
            return replace(self, states=settings.pop("states")).fit(panel, priors, **settings)
        return super().fit(panel, priors, **settings)

    def at(self, **params: ArrayLike) -> Fixed:
        # Only a fit needs θ₂ = 0 to identify the states, so known parameters may have any value of it.
        return Model.at(_Unnormalised(**self._options()), **params)

    def declare(self) -> Declaration:
        latent, gaussian = self.states == "latent", self.variant == "vasicek"
        kappa, theta, sigma, risk_price = (normal(0, scale) for scale in _SCALES[self.variant])
        constants = ["real", "zero" if latent and self._normalised else "real"] if gaussian else ["positive", "real"]
        weight = [1.0, -1.0] if latent else normal([1, -1.5], [0.5, 2])
        signs = np.array(["positive", "real", "positive"])
        parameters = (
            Parameter("kappa", "Pull of each factor on its own drift; negative", kappa, "real", _BY_FACTOR),
            Parameter("theta", "Constant in the drift", theta, np.array(constants), _BY_FACTOR, "per year"),
            Parameter("sigma", "Volatility: of the level, and of the slope by each shock", sigma, signs, ("loading",)),
            Parameter("weight", "Weight in the short rate", weight, "real", _BY_FACTOR),
            Parameter("risk_price", "Coefficient of the risk premium in the drift", risk_price, "real", _BY_FACTOR),
        )
        return Declaration(
            ("level", "slope"),
            parameters,
            partial(_basic, self) if self.variant == "basic" else _vasicek if gaussian else _cir,
            reparameterisations=self._reparameterisations,
            conditions=lambda p: {"kappa must be negative, with the signs of the paper's Table 1": -p.kappa},
            order={"vasicek": _vasicek_order, "cir": _cir_order}.get(self.variant) if latent else None,
            coords={"loading": ("level", "shared", "slope")},
            starts=36 if latent and self.variant == "basic" else 0,
            proxies=None if latent else _PROXIES,
        )

    def _reparameterisations(self, panel: Panel) -> list[Reparameterisation]:
        every, usual = ("kappa", "theta", "sigma", "risk_price"), 3.0 if self.variant == "basic" else 0.05
        joint = {"basic": _basic_coordinates, "vasicek": _vasicek_coordinates, "cir": _cir_coordinates}[self.variant]
        reference = max(float(np.nanmean(panel.values[:, np.argmax(panel.maturities)])), 0.005)
        speeds = np.array([usual, 0.5])
        found = [Reparameterisation(every, partial(joint, reference))] if self.states == "latent" else []
        found.append(Reparameterisation(("kappa",), lambda u, _: ({"kappa": -speeds * pt.exp(u)}, u.sum())))
        if self.variant != "vasicek":
            found.append(Reparameterisation(("risk_price",), partial(_by_speed_under_q, self.variant, speeds)))
        return found


class _Unnormalised(TakamizawaShoji):
    _normalised = False


def _basic(model: TakamizawaShoji, p: Values) -> Diffusion:
    kappa, theta, sigma, risk = p.kappa, p.theta, p.sigma, p.risk_price
    return Diffusion(
        2,
        drift=lambda x, y: [kappa[0] * x**3 + theta[0], kappa[1] * y + theta[1]],
        drift_q=lambda x, y: [kappa[0] * x**3 + theta[0] - risk[0] * x * y, (kappa[1] - risk[1]) * y + theta[1]],
        volatility=lambda x, y: [[sigma[0] * x, 0], [sigma[1] * y, sigma[2] * x]],
        rate=lambda x, y: p.weight[0] * x + p.weight[1] * y,
        centre=[_USUAL_RATE, 0.005],
        long_run=[(-theta[0] / kappa[0]) ** (1 / 3), -theta[1] / kappa[1]],
        positive=(0,),
        degree=model.degree,
        order=model.order,
    )


def _shocks(p: Values) -> Tensor:
    return p.sigma[np.array([[0, 0], [1, 2]])] * np.tri(2)


def _vasicek(p: Values) -> Affine:
    reversion = -p.kappa * np.eye(2)
    return Affine(2, p.theta, reversion, p.theta - p.risk_price, reversion, _shocks(p), p.weight)


def _cir(p: Values) -> Affine:
    reversion, level = -p.kappa * np.eye(2), np.array([1.0, 0.0])
    reversion_q = reversion + p.risk_price[:, None] * level
    return Affine(2, p.theta, reversion, p.theta, reversion_q, _shocks(p), p.weight, alpha=0.0, beta=level)


def _vasicek_order(p: Values) -> Tensor:
    return p.kappa[0] - p.kappa[1]


def _cir_order(p: Values) -> Tensor:
    """Under Q the level is the slower factor, and it raises long yields."""
    speed_margin = p.kappa[0] - p.risk_price[0] - p.kappa[1]
    return pt.stack([speed_margin, speed_margin + p.risk_price[1]])


def _named(**entries: list[TensorLike]) -> Transformed:
    return {name: pt.stack(values) for name, values in entries.items()}, None


def _by_speed_under_q(variant: str, usual: np.ndarray, u: Tensor, known: Values) -> Transformed:
    """The curve fixes λ − κ of the slope in "basic", and of the level in "cir", far more closely than either."""
    tied, scale = ([0, 1], [5.0, 0.5]) if variant == "basic" else ([1, 0], [0.1, 0.2])
    return {"risk_price": np.array(tied) * (known.kappa + usual) + np.array(scale) * u}, np.log(scale).sum()


def _basic_coordinates(reference: float, u: Tensor, _: Values) -> Transformed:
    """Adding an offset to both factors hardly moves the curve. So these are the offset, and at that usual state the
    volatilities, the level's drift under Q and its slopes by both factors; then the slope's two speeds."""
    level, speed, slope_kappa = reference * pt.exp(0.2 * u[0]), 0.4 + 0.15 * u[1], -0.3 * pt.exp(u[2])
    offset, by_slope, by_level = level - reference, 0.35 + 0.3 * u[3], 0.1 + 0.1 * u[4]
    # θ₁ is bent to stay positive. The curve fixes the drift closely, so `by_slope` gives way where it can.
    lever = 2 / 3 * offset
    room = 0.001 + 0.001 * u[5] + by_level * level / 3 - by_slope * lever
    inflow = 2e-4 * pt.softplus(room / 2e-4)
    push = (by_slope - (inflow - room) * lever / (lever**2 + 0.005**2)) / level
    cubic = -0.01 * pt.softplus((by_level + push * offset) / 0.01) / (3 * level**2)
    return _named(
        kappa=[cubic, slope_kappa],
        theta=[inflow, 0.4 * offset],
        sigma=[0.01 * pt.exp(u[6] / 2) / level, 0.1 + 0.2 * u[7], 0.01 * pt.exp(u[8] / 2) / level],
        risk_price=[-push, slope_kappa + speed],
    )


def _vasicek_coordinates(reference: float, u: Tensor, _: Values) -> Transformed:
    """The ordered speeds; the slope's mean under Q; and the level's two drifts where long rates are at `reference`."""
    slow = -0.05 * pt.exp(u[0])
    fast, offset = slow - 0.5 * pt.exp(u[1]), 0.01 * u[2]
    theta = 0.003 * u[3] - slow * (reference + offset)
    sigma = [0.01 * pt.exp(u[4] / 2), 0.01 * u[5], 0.01 * pt.exp(u[6] / 2)]
    return _named(
        kappa=[slow, fast], theta=[theta, 0.0], sigma=sigma, risk_price=[0.003 * (u[3] - u[7]), fast * offset]
    )


def _cir_coordinates(reference: float, u: Tensor, _: Values) -> Transformed:
    """Under Q the short rate is a shift plus gain·X, a square-root process, less an uncoupled remainder of Y.

    The curve identifies their speeds and volatilities, and the drift of gain·X at its usual distance from zero.
    """
    fast, gain, distance = -0.5 * pt.exp(u[0]), pt.exp(0.3 * u[1]), 0.05 * pt.exp(u[2])
    slow = fast + 0.02 * pt.softplus((0.05 * u[3] - 0.03 - fast) / 0.02)
    inflow = 3e-4 * pt.softplus((0.002 + 0.003 * u[4] - slow * distance) / 3e-4)
    root, level_kappa = pt.sqrt(distance / gain), -inflow / distance * pt.exp(u[5] / 2)
    level = 0.01 * pt.exp(u[6] / 2) / gain / root
    return _named(
        kappa=[level_kappa, fast],
        theta=[inflow / gain, (1 - gain) * inflow / gain - fast * (distance - reference)],
        sigma=[level, (1 - gain) * level + 0.01 * u[7] / root, 0.01 * pt.exp(u[8] / 2) / root],
        risk_price=[level_kappa - slow, (1 - gain) * (fast - slow)],
    )
