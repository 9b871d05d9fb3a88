"""How time and memory grow with the panel, beside statsmodels' filter; and what a whole fit costs, stage by stage.

    python benchmarks/scaling.py gradients
    python benchmarks/scaling.py fit MODEL DATES COLUMNS [--cold]

`fit` fits a simulated panel in a new process; with --cold, under empty numba and PyTensor caches.
The errors are independent.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

BEGAN = time.perf_counter()
CIR = {"kappa": [0.12, 0.55, 1.8], "theta": [0.06, 0.09, 0.1], "sigma": [0.04, 0.06, 0.05], "risk_price": -0.06}
PARAMETERS = {
    "afns": {"decay": 0.5, "theta": [0.06, -0.02, 0], "kappa": [0.15, 0.4, 1.2], "sigma": [0.006, 0.012, 0.024]},
    "cir3": CIR | {"shift": -0.21},
}


def simulated(name: str, dates: int, columns: int) -> tuple:
    import numpy as np
    import pandas as pd

    import bayesterm as bt

    fixed = bt.models.get(name, errors="diagonal").at(**PARAMETERS[name], error_sd=5e-4)
    years = np.arange(1, 31)[:columns] if columns > 6 else [0.5, 2, 3, 5, 7, 10]
    days = pd.date_range("1960-01-06", periods=dates, freq="B" if dates > 5000 else "W-WED")
    return fixed.model, fixed.simulate_panel(days, years, seed=1, kind="zero" if name == "afns" else "swap")


def gradients() -> None:
    import numpy as np
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
    from timing import best_microseconds

    from bayesterm.inference.build import coordinates
    from bayesterm.inference.priors.forms import merge
    from bayesterm.inference.sampler.starts import Starts
    from bayesterm.inference.sampler.target import Target
    from bayesterm.inference.statespace.treatment import treatment_for

    print(
        "| model | dates | columns | µs a gradient | µs a date | MB a thread | statsmodels' value, µs |\n"
        + "|---" * 7
        + "|"
    )
    for name, columns, lengths in (("afns", 30, (500, 1500, 5000, 15_000)), ("cir3", 6, (250, 500, 1500, 5000))):
        for dates in lengths:
            model, panel = simulated(name, dates, columns)
            space, rng = model._space(panel), np.random.default_rng(0)
            target = Target(
                space, coordinates(space, merge(space.parameters, space.coords, None)), treatment_for(space)
            )
            point = np.r_[Starts(space, target.coordinates).fresh(rng), np.zeros(np.prod(target.noise.type.shape))]
            objective, peer = target.program.objective(), ""
            assert np.isfinite(objective(point)[0])
            spent = best_microseconds(lambda objective=objective, point=point: objective(point))
            if space.exact:
                kalman = KalmanFilter(columns, 3, design=rng.random((columns, 3)), obs_cov=np.eye(columns), tolerance=0)
                kalman["transition"] = kalman["selection"] = kalman["state_cov"] = np.eye(3) / 2
                kalman.bind(panel.values.copy())
                kalman.initialize_stationary()
                peer = f"{best_microseconds(kalman.loglike):,.0f}"
            size = target.program._memory().nbytes / 1e6
            print(f"| {name} | {dates:,} | {columns} | {spent:,.0f} | {spent / dates:.2f} | {size:.1f} | {peer} |")


def fit(name: str, dates: int, columns: int) -> None:
    model, panel = simulated(name, dates, columns)
    found = model.fit(panel, seed=1, progress=False).diagnostics
    total, peak = time.perf_counter() - BEGAN, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    first = total - sum(found.seconds[stage] for stage in ("pilot", "sampling", "results"))
    print(
        f"{name}, {dates:,} x {columns}: {first:.1f} s to the first draw, {total:.1f} s in all, {peak:.2f} GB at most"
    )
    print(", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in found.seconds.items()), found.verdict, sep="\n")


if __name__ == "__main__":
    if "--cold" in sys.argv:
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
            subprocess.run([sys.executable, *sys.argv[:5]], env=os.environ | caches, check=True)
    elif sys.argv[1:2] == ["fit"]:
        fit(sys.argv[2], *map(int, sys.argv[3:5]))
    else:
        gradients()
