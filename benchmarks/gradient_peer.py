"""DNS with the standard filter of pymc-extras and the numba backend. gradient.py runs it, and reads the µs a call."""

import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.filters import StandardFilter
from timing import best_microseconds

data = np.load(sys.argv[1])
with pm.Model() as model:
    scaled = pm.LogNormal("decay", np.log(0.6), 1) * data["years"]
    theta = pm.Normal("theta", [0.05, -0.01, 0], 0.05)
    kappa, sigma = pm.LogNormal("kappa", np.log(0.3), 1.25, shape=3), pm.LogNormal("sigma", np.log(0.012), 1, shape=3)
    error_sd = pm.LogNormal("error_sd", np.log(1e-3), 1, shape=17)
    slope, persistence, stationary = (1 - pt.exp(-scaled)) / scaled, pt.exp(-kappa / 12), sigma**2 / (2 * kappa)
    matrices = [
        theta,
        pt.diag(stationary),
        theta * (1 - persistence),
        pt.zeros(17),
        pt.diag(persistence),
        pt.stack([pt.ones(17), slope, slope - pt.exp(-scaled)], axis=1),
        pt.eye(3),
        pt.diag(error_sd**2),
        pt.diag(stationary * (1 - persistence**2)),
    ]
    pm.Potential("quotes", StandardFilter().build_graph(pt.as_tensor(data["quotes"]), *matrices)[-1].sum())

function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
function.set_extra_values({})
point = pm.blocking.DictToArrayBijection.map(model.initial_point()).data
assert np.isfinite(function(point)[1]).all()
print(best_microseconds(lambda: function(point)))
