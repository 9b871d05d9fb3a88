"""Zero yields from the parameters of a Svensson or Nelson-Siegel curve."""

import numpy as np


def zero_yields(parameters: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """Zero yields (T, M) in the unit of the betas, from rows (T, 6) of β0, β1, β2, β3, τ1, τ2 and years (M,).

    y(m) = β0 + β1 f(m/τ1) + β2 g(m/τ1) + β3 g(m/τ2), with f(x) = (1 - exp(-x))/x and g(x) = f(x) - exp(-x).
    Where β3 is zero there is no fourth term, whatever τ2 is.
    """
    level, slope, hump, second, tau1, tau2 = parameters.T[:, :, None]
    x = maturities / np.where(tau1 > 0, tau1, np.nan)
    z = maturities / np.where(second == 0, 1.0, np.where(tau2 > 0, tau2, np.nan))
    f, h = -np.expm1(-x) / x, -np.expm1(-z) / z
    return level + slope * f + hump * (f - np.exp(-x)) + second * (h - np.exp(-z))
