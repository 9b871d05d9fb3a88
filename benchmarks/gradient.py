"""One log density and gradient of DNS at 348 dates x 17 maturities, beside statsmodels and pymc-extras.

    python benchmarks/gradient.py [PYTHON_WITH_PYMC_EXTRAS]

pymc-extras pins an older PyMC, so it runs in an environment of its own, started from here.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from timing import best_microseconds

import bayesterm as bt
from bayesterm.fit import Fixed
from bayesterm.inference.build import coordinates
from bayesterm.inference.priors.forms import merge
from bayesterm.inference.sampler.starts import Starts
from bayesterm.inference.sampler.target import Target
from bayesterm.inference.statespace.treatment import INTEGRATED

MONTHS = np.array([3, 6, 9, 12, 15, 18, 21, 24, 30, 36, 48, 60, 72, 84, 96, 108, 120])
THETA, KAPPA, SIGMA = np.array([[0.07, -0.02, 0], [0.15, 0.5, 1.5], [0.01, 0.02, 0.03]])


def kalman_filter(panel: bt.Panel, fixed: Fixed) -> KalmanFilter:
    persistence, stationary = np.exp(-KAPPA / 12), SIGMA**2 / (2 * KAPPA)
    kalman = KalmanFilter(17, 3)
    kalman.bind(panel.values.copy())
    kalman["design"] = np.column_stack([fixed.curve(panel.maturities, unit) for unit in np.eye(3)])
    kalman["obs_cov"], kalman["selection"], kalman["transition"] = 1e-6 * np.eye(17), np.eye(3), np.diag(persistence)
    kalman["state_intercept"], kalman["state_cov"] = (
        THETA * (1 - persistence),
        np.diag(stationary * (1 - persistence**2)),
    )
    kalman.initialize_known(THETA, np.diag(stationary))
    kalman.tolerance = 0  # its test for a steady state is absolute, and passes at once for variances of this size
    return kalman


def main() -> None:
    fixed = bt.models.DNS().at(decay=0.73, theta=THETA, kappa=KAPPA, sigma=SIGMA, error_sd=1e-3)
    panel = fixed.simulate_panel(348, MONTHS / 12, seed=1)
    space, kalman = fixed.model._space(panel), kalman_filter(panel, fixed)
    np.testing.assert_allclose(fixed.loglik(panel), kalman.loglike(), rtol=1e-9)
    target = Target(space, coordinates(space, merge(space.parameters, space.coords, None)), INTEGRATED)
    objective, point = target.program.objective(), Starts(space, target.coordinates).fresh(np.random.default_rng(0))
    times = {
        "bayesterm: priors, likelihood and gradient": best_microseconds(lambda: objective(point)),
        "statsmodels: the likelihood's value alone": best_microseconds(kalman.loglike),
    }
    if len(sys.argv) > 1:
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder, "panel.npz"), quotes=panel.values, years=panel.maturities)
            command = [sys.argv[1], str(Path(__file__).with_name("gradient_peer.py")), str(Path(folder, "panel.npz"))]
            printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        times["pymc-extras: priors, likelihood and gradient"] = float(printed.split()[-1])
    print("| | µs a call | times slower |\n|---|---|---|")
    for name, microseconds in times.items():
        print(f"| {name} | {microseconds:,.0f} | {microseconds / min(times.values()):.1f} |")


if __name__ == "__main__":
    main()
