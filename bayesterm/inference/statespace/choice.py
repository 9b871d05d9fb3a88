"""The state space of a declaration, with remarks on what its likelihood approximates."""

from dataclasses import replace

from bayesterm.data.panel import Panel
from bayesterm.errors import DataError
from bayesterm.inference.declaration import Declaration
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace import pricing_error
from bayesterm.inference.statespace.proxies import ProxySpace
from bayesterm.inference.statespace.space import StateSpace


def space_for(declaration: Declaration, errors: str, panel: Panel) -> StateSpace:
    if not isinstance(panel, Panel):
        raise DataError(
            f"A model takes a Panel, not a {type(panel).__name__}. Make one with bt.Panel.from_frame(frame, "
            "kind=..., unit=...) or bt.read_panel(path)."
        )

    def remarks(posterior: Posterior) -> list[str]:
        return [*pricing_error.remarks(posterior), *(declaration.remarks(posterior) if declaration.remarks else [])]

    return (ProxySpace if declaration.proxies else StateSpace)(replace(declaration, remarks=remarks), errors, panel)
