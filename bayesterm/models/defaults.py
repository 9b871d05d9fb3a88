"""Default priors that several families share. None depends on the data."""

from typing import Any

import numpy as np


def normal(mu: Any, sigma: Any) -> dict[str, Any]:
    return {"dist": "Normal", "mu": np.asarray(mu).tolist(), "sigma": np.asarray(sigma).tolist()}


def log_normal(median: Any, sigma: float) -> dict[str, Any]:
    return {"dist": "LogNormal", "mu": np.log(median).tolist(), "sigma": sigma}


SPEED = log_normal(0.3, 1.25)
"""Half-lives from 2 months to 27 years, with 95% probability."""

VOLATILITY = log_normal(0.012, 1.0)
"""From 0.17% to 8.5% a year."""
