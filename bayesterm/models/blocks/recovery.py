"""The share of a claim that is recovered at default: a constant, or a function of the factors."""

from dataclasses import replace

import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.credit import Defaultable, defaultable
from bayesterm.inference.declaration import Declaration, Parameter, Values
from bayesterm.models.blocks.block import Addition, append_factors
from bayesterm.models.defaults import log_normal, normal

_CONSTANT = Parameter("recovery", "Share recovered at default", 0.4, "unit", unit="rate")
_VARYING = (
    replace(_CONSTANT, meaning="Share recovered at default when all factors are zero"),
    Parameter(
        "recovery_loading", "Effect of a factor on the recovery's log or log odds", normal(0, 3), dims=("driver",)
    ),
    Parameter(
        "recovery_kappa", "Speed of the recovery's own factor", log_normal(0.5, 0.75), "positive", unit="per year"
    ),
    Parameter("recovery_sigma", "Annualised volatility of the recovery's own factor", log_normal(0.1, 0.5), "positive"),
)


def recovery(form: str, basis: str, base: Declaration) -> Addition:
    """It follows an intensity. One that varies has a factor of its own, and loads on the curve and the intensity."""
    drivers = [name for name in base.factors if name not in base.coords.get("volatility_factor", ())]

    def constant(before: Affine, p: Values) -> Defaultable:
        return replace(defaultable(before, "a recovery"), recovery=p.recovery, recovery_form=form, recovery_of=basis)

    def varying(before: Affine, p: Values) -> Defaultable:
        factor = Affine(1, 0.0, p.recovery_kappa, 0.0, p.recovery_kappa, p.recovery_sigma, 0.0)
        loading = pt.zeros(before.factors)[[base.factors.index(name) for name in drivers]].set(p.recovery_loading)
        return replace(append_factors(constant(before, p), factor), recovery_loading=pt.concatenate([loading, [1.0]]))

    if form == "constant":
        return Addition(constant, parameters=(_CONSTANT,), coords={"driver": drivers})
    return Addition(
        varying,
        ("recovery",),
        _VARYING,
        conditions=lambda p: {"a recovery that varies must be above zero": p.recovery},
        coords={"driver": drivers},
    )
