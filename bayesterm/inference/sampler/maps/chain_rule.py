"""A density behind a transport map, without lowering or compiling that density again."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.sampler.maps.transport import Transport
from bayesterm.numerics.interpreter.program import Objective, Program, symbol


def chained(transport: Transport, density: Program) -> Callable[[], Objective]:
    """The density of (point, noise) as one of (white, noise), where the transport maps white onto point."""
    size = len(transport.centre)
    white, slope = symbol("white", (size,)), symbol("slope", (size,))
    point, log_jacobian = transport.forward(white[None], pt)
    # f(white, slope) = log |J| + point·slope. So ∂f/∂slope is the point, and ∂f/∂white = ∇log |J| + Jᵀ·slope is the
    # chain rule once `slope` is the density's gradient.
    transport_program = Program([white, slope], [log_jacobian[0] + (point[0] * slope).sum()])

    def make() -> Objective:
        outer, inner = density.objective(), transport_program.objective()

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            log_volume, mapped = inner(np.concatenate([x[:size], np.zeros(size)]))
            value, gradient = outer(np.concatenate([mapped[size:], x[size:]]))
            white_gradient = inner(np.concatenate([x[:size], gradient[:size]]))[1]
            return value + log_volume, np.concatenate([white_gradient[:size], gradient[size:]])

        return objective

    return make
