"""The state space that suits a declaration."""

from dataclasses import replace

from bayesterm.data.panel import Panel
from bayesterm.dynamics.credit import Defaultable
from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.errors import DataError
from bayesterm.inference.declaration import Declaration
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace import pricing_error as approximation
from bayesterm.inference.statespace.nonlinear import NonlinearSpace
from bayesterm.inference.statespace.proxies import ProxySpace
from bayesterm.inference.statespace.recovery import RecoverySpace
from bayesterm.inference.statespace.shadow.space import ShadowSpace
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.square_root import SquareRootSpace
from bayesterm.inference.statespace.unspanned import UnspannedSpace, left_out


def space_for(declaration: Declaration, errors: str, panel: Panel) -> StateSpace:
    if not isinstance(panel, Panel):
        raise DataError(
            f"A model takes a Panel, not a {type(panel).__name__}. Make one with bt.Panel.from_frame(frame, "
            "kind=..., unit=...) or bt.read_panel(path)."
        )
    space = (ProxySpace if declaration.proxies else StateSpace)(declaration, errors, panel)
    if bound_of(space.dynamics):
        return ShadowSpace(declaration, errors, panel)
    if isinstance(space.dynamics, Defaultable) and space.dynamics.recovery_form != "constant":
        return RecoverySpace(declaration, errors, panel)
    if space.dynamics.affine.roles.volatility:
        return UnspannedSpace(replace(declaration, remarks=left_out), errors, panel)
    if not isinstance(dynamics := space.dynamics, Diffusion):
        return SquareRootSpace(declaration, errors, panel) if dynamics.positive and not declaration.proxies else space

    def remarks(posterior: Posterior) -> list[str]:
        own = declaration.remarks(posterior) if declaration.remarks else []
        return [approximation.remark(posterior, dynamics), *own]

    return (ProxySpace if declaration.proxies else NonlinearSpace)(replace(declaration, remarks=remarks), errors, panel)
