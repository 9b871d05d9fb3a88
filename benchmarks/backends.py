"""The same log density and gradient by our interpreter and by PyTensor's numba backend, in CPU time.

    python benchmarks/backends.py

PyTensor starts with an empty cache. Our kernels' cache is warm, and both sides call those kernels. PyTensor's function
is timed without its Python wrapper, as nutpie calls it.
"""

import os
import tempfile
import time

import numpy as np
from timing import best_microseconds

import bayesterm as bt

MONTHS = np.array([3, 6, 9, 12, 15, 18, 21, 24, 30, 36, 48, 60, 72, 84, 96, 108, 120])
DNS = {"decay": 0.73, "theta": [0.07, -0.02, 0], "kappa": [0.15, 0.5, 1.5], "sigma": [0.01, 0.02, 0.03]}


def compare() -> None:
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_with_pymc

    from bayesterm.inference.build import coordinates
    from bayesterm.inference.priors.forms import merge
    from bayesterm.inference.sampler.starts import Starts
    from bayesterm.inference.sampler.target import Target
    from bayesterm.inference.statespace.treatment import treatment_for
    from bayesterm.numerics.interpreter.program import Program

    model = bt.models.get("dns", errors="diagonal")
    space = model._space(model.at(**DNS, error_sd=1e-3).simulate_panel(348, MONTHS / 12, seed=1))
    target = Target(space, coordinates(space, merge(space.parameters, space.coords, None)), treatment_for(space))
    starts, rng, noise = Starts(space, target.coordinates), np.random.default_rng(0), np.zeros(target.noise.type.shape)
    finite, inputs = target.program.objective(noise), [target.point, target.noise]
    point = next(point for point in (starts.fresh(rng) for _ in range(1000)) if np.isfinite(finite(point)[0]))
    flat = np.r_[point, noise.ravel()]

    began = time.process_time()
    ours = Program(inputs, [target.log_density]).objective()
    value, gradient = ours(flat)
    lowered = time.process_time()
    slopes = pt.grad(target.log_density, inputs, disconnected_inputs="ignore")
    theirs = compile_with_pymc(inputs, [target.log_density, *slopes], mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    found = theirs(point, noise)
    compiled = time.process_time()
    np.testing.assert_allclose(np.concatenate([np.ravel(part) for part in found]), np.r_[value, gradient], 1e-6, 1e-6)

    print("| | seconds to the first gradient | µs a gradient |\n|---|---|---|")
    print(f"| the interpreter | {lowered - began:.2f} | {best_microseconds(lambda: ours(flat)):.0f} |")
    microseconds = best_microseconds(lambda: theirs(point, noise))
    print(f"| PyTensor's numba backend | {compiled - lowered:.0f} | {microseconds:.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder}"  # before PyTensor is imported
        compare()
