"""Expected short rates, term premia and the term structure of volatility."""

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.tenors import to_label
from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import Nodes, bound_of
from bayesterm.forecast.observables import Observable, covariance, persistence
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.curves import curve_graph
from bayesterm.pricing.expectations import expectations
from bayesterm.pricing.matching.real_world import expected_above_bound, fading_short_rate
from bayesterm.pricing.matching.shift import shift_of, unshifted

_DATES, _WIDEST_BAND, _SPANS, _FAR = 48, 0.015, 5, 0.01


def expected_short_rates(model_draws: ModelDraws, horizons: np.ndarray) -> Observable:
    """E[r(t + h) | x(t)] under P, for each horizon h."""
    (real, scale), shift = expectations(unshifted(model_draws.dynamics)), shift_of(model_draws.dynamics)

    def graph(states: Tensor, _: int) -> Tensor:
        if shift and (bound := bound_of(real)):
            return expected_above_bound(shift, bound, horizons, states)
        expected = curve_graph(real, horizons, "forward", states) / scale
        if not shift:
            return expected
        gap, speed = fading_short_rate(shift, states)
        return expected + gap * pt.exp(-speed * horizons[:, None])

    return Observable(model_draws, graph)


def term_premia(model_draws: ModelDraws, maturities: np.ndarray) -> Observable:
    """y(τ) − (1/τ)∫E[r(t + s)] ds under P, for each maturity τ."""
    (real, scale), shift = expectations(unshifted(model_draws.dynamics)), shift_of(model_draws.dynamics)

    def interest(states: Tensor) -> Tensor:
        if shift and (bound := bound_of(real)):
            nodes = Nodes(maturities)
            return nodes.integrals(expected_above_bound(shift, bound, nodes.years, states))
        own = -real.log_discount(maturities, states) / scale
        if not shift:
            return own
        gap, speed = fading_short_rate(shift, states)
        return own + gap * (1 - pt.exp(-speed * maturities[:, None])) / speed

    def graph(states: Tensor, _: int) -> Tensor:
        return (-model_draws.dynamics.log_discount(maturities, states) - interest(states)) / maturities[:, None]

    return Observable(model_draws, graph)


def premium_doubts(posterior: Posterior, maturities: np.ndarray, premia: np.ndarray) -> list[str]:
    """Why the fit cannot support these `term_premia`, in sentences; none if it can.

    Yields show the long-run mean and the speed towards it only over many cycles of rates (Kim and Orphanides, 2012).
    """
    panel, doubts = posterior.panel, []
    quoted = np.isfinite(panel.values).any(axis=0)
    surveys = [c for c, seen in zip(panel.columns, quoted, strict=True) if seen and c.kind == "survey"]
    reach, span = max((c.expiry + c.maturity for c in surveys), default=0.0), panel.steps.sum()
    if (longest := maturities.max()) > max(2 * reach, span / _SPANS):
        doubts.append(
            f"The panel spans {span:.3g} years, too few to show what short rates are expected over "
            f"{to_label(longest)}. Join surveys that look at least half as far ahead, with bt.read_surveys."
        )
    errors = np.median(posterior.values["error_sd"], axis=0)[[c in surveys for c in panel.columns]]
    if len(errors) and errors.min() > _FAR:
        doubts.append(f"The model misses every survey by {1e4 * errors.min():,.0f} bp or more. Check their unit.")
    widths = np.ptp(np.quantile(premia, [0.05, 0.95], axis=0), axis=0).mean(axis=0)
    if widths.max() > _WIDEST_BAND:
        doubts.append(
            f"At {to_label(maturities[widths.argmax()])} its 90% band is {1e4 * widths.max():,.0f} bp wide on average, "
            "about as much as a premium ever moves."
        )
    if _is_completely_affine(posterior.model_draws.take(posterior.spaced(2))):
        doubts.append(
            "The model's prices of risk are completely affine, so its premium moves only with volatility (Duffee, "
            '2002). Fit afns-correlated, or an aM-N with risk="essential".'
        )
    return ["This fit cannot support its term premium.", *doubts] if doubts else []


def _is_completely_affine(model_draws: ModelDraws) -> bool:
    """Whether no Gaussian factor moves a price of risk."""
    if not is_affine(dynamics := model_draws.dynamics):
        return False
    gaussian = np.setdiff1d(np.arange(dynamics.factors), dynamics.positive)
    (risk_slopes,) = model_draws.evaluate([dynamics.reversion - dynamics.reversion_q])
    return bool(np.allclose(risk_slopes[..., gaussian], 0))


def volatilities(posterior: Posterior, observable: Observable, draws: np.ndarray) -> np.ndarray:
    """`volatilities_over` the panel's usual step, under some draws of the observable.

    Dynamics that are not affine may have no stationary law, so they start from the states of the panel's dates.
    """
    model_draws, step = observable.model_draws.take(draws), posterior.panel.period
    if is_affine(unshifted(model_draws.dynamics)):
        return volatilities_over(step, model_draws, observable)
    dates = spread(posterior.space.dates, _DATES)
    dated = observable.of(posterior.model_draws_on(dates))  # a matched day's shift and bound are not those dates'
    return volatilities_over(step, model_draws, dated, posterior.states(dates, draws))


def volatilities_over(
    step: float, model_draws: ModelDraws, observable: Observable, states: np.ndarray | None = None
) -> np.ndarray:
    """The standard deviation of a rate's change over the step Δ, divided by √Δ: (draws, labels).

    The conditional variance is averaged over the states (draws, count, N). Without states the dynamics must be affine,
    and the variance is that under their stationary law, where Var(Δx) = 2Σ − ΦΣ − ΣΦᵀ.
    """
    if states is None:
        law, stationary = model_draws.transitions([step, np.inf])
        anywhere = np.ones((len(model_draws), model_draws.dynamics.factors))
        states, variance = stationary.conditional_mean(anywhere.T).T[:, None], covariance(stationary, anywhere)
        carried = persistence(law) @ variance
        changes = (2 * variance - carried - carried.mT)[:, None]
    else:
        (law,) = model_draws.transitions([step])
        changes = np.stack([covariance(law, state) for state in states.swapaxes(0, 1)], axis=1)
    slopes = observable.linearised(model_draws.values, states)[1]
    return np.sqrt((slopes @ changes * slopes).sum(axis=-1).mean(axis=1) / step)
