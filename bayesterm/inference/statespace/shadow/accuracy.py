"""The error of a shadow-rate model's yield formula, measured against simulation at posterior draws."""

from bayesterm.data.columns import RATE_KINDS
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace.pricing_error import simulated_rates
from bayesterm.numerics.types import Array
from bayesterm.pricing.curves import Schedule

_DRAWS, _PATHS = 2, 512


def formula_errors(
    posterior: Posterior, schedule: Schedule, date: int, draws: int = _DRAWS, paths: int = _PATHS
) -> tuple[Array, Array]:
    """The formula's rates less simulated ones (draws, columns) on that date, and the simulation's standard errors."""
    chosen = posterior.spaced(draws)
    model_draws = posterior.model_draws.take(chosen).on(posterior.panel.dates[[date]])
    states, dynamics = posterior.states([date], chosen), model_draws.dynamics
    formula = model_draws.at_states(states, lambda x: schedule.rates(dynamics.log_discount(schedule.times, x)))
    simulated, spread = simulated_rates(model_draws, schedule, states, paths)
    return (formula - simulated)[:, 0], spread[:, 0]


def remark(posterior: Posterior) -> str:
    """The error grows with the maturity, and with the nearness of the whole curve to the bound."""
    panel = posterior.panel
    longest = max((j for j, c in enumerate(panel.columns) if c.kind in RATE_KINDS), key=lambda j: panel.maturities[j])
    date = int(posterior.fitted(posterior.spaced(1))[0, :, longest].argmin())
    errors, spread = formula_errors(posterior, Schedule([panel.columns[longest]]), date)
    side = "above" if errors.mean() > 0 else "below"
    return (
        f"Yields come from Krippner's approximation. On {panel.dates[date].date()}, when the {panel.labels[longest]} "
        f"rate was lowest, it puts that rate {1e4 * abs(errors.mean()):.1f} bp {side} a simulation's "
        f"(whose standard error is {1e4 * spread.mean():.1f} bp)."
    )
