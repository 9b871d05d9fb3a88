"""Short rates that are expected under P."""

from dataclasses import replace

from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.dynamics.protocol import Dynamics

_FAINT = 1e-5


def expectations(dynamics: Dynamics) -> tuple[Dynamics, float]:
    """Dynamics whose yields and forward rates, divided by the number, are short rates expected under P.

    Bonds are priced under P and without convexity. A diffusion loses that by a faint rate: −log E[e^(−εR)]/ε → E[R].
    """
    if is_affine(dynamics):
        return replace(dynamics, drift_q=dynamics.drift, reversion_q=dynamics.reversion, convexity=False), 1.0
    assert isinstance(dynamics, Diffusion)
    return replace(dynamics, drift_q=dynamics.drift, rate=lambda *x: _FAINT * dynamics.rate(*x)), _FAINT
