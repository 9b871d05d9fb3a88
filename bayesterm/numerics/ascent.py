"""A climb in many coordinates, which are already about standard."""

import numpy as np
from scipy.optimize import minimize

from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.types import Array

_MOST_STEPS = 400


def ascend(objective: Objective, start: Array) -> Array:
    """The point that L-BFGS reaches (Byrd and others, 1995). It takes no curvature by differences."""
    base = objective(start)[0]

    def descent(point: Array) -> tuple[float, Array]:
        height, gradient = objective(point)
        return (base - height, -gradient) if height == height else (1.0, np.zeros(len(point)))

    options = {"maxiter": _MOST_STEPS, "maxfun": 2 * _MOST_STEPS, "maxcor": 20, "gtol": 0.02, "ftol": 1e-9}
    result = minimize(descent, start, jac=True, method="L-BFGS-B", options=options)
    return result.x if result.fun < 0 else start
