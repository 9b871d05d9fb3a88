"""Each reparameterisation against finite differences, and against the restrictions that it should build in."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import bayesterm as bt
from bayesterm.inference.priors import density
from bayesterm.numerics.interpreter.program import Program, symbol

NAMED = ["bdfs", "a1-ds", "a1-max", "chen", "a2-ds", "a2-max"]
CASES = [(name, {}) for name in NAMED]
CASES += [(f"a{m}-{size}", {}) for size in range(1, 5) for m in range(size + 1)]
CASES += [(name, {"risk": "essential"}) for name in ("a0-1", "a0-3", "a1-3", "a2-3", "a1-4")]


@pytest.mark.parametrize(("name", "options"), CASES)
def test_a_reparameterisation_has_the_jacobian_that_it_claims_and_stays_inside_the_model(name, options):
    frame = pd.DataFrame({"10Y": 5.0}, pd.date_range("2000-01-31", periods=4, freq="ME"))
    space = bt.models.get(name, **options)._space(bt.Panel.from_frame(frame, kind="zero", unit="percent"))
    (reparameterisation,), parameters = space.declaration.reparameterisations(space.panel), space.declaration.parameters
    frees = {p.name: p._free(space.coords) for p in parameters}
    size = sum(free.sum() for free in frees.values())
    u = symbol("u", (size,))
    placed, log_jacobian = reparameterisation.place(u, None)
    entries = pt.concatenate([placed[name].ravel()[np.flatnonzero(free)] for name, free in frees.items()])
    margins = density.margins(space, {n: placed[n] for n in frees})
    program = Program([u], [entries, log_jacobian, margins])

    points = 0.4 * np.random.default_rng(1).standard_normal((40, size))
    values, claimed, margin = program.map(points)
    inside = np.isfinite(values).all(axis=1)
    assert inside.all() or (name == "a2-max" and inside.sum() > 10)
    assert (margin[inside] > -1e-6).all()

    varying = margin[:, margin.std(axis=0, where=inside[:, None]) > 0]
    errors, inside = [], inside & np.isfinite(claimed) & (varying > 1e-7).all(axis=1)  # not deep in a tail
    for point, value in zip(points[inside], claimed[inside], strict=True):
        up, down = (program.map(point + step * np.eye(size))[0] for step in (1e-6, -1e-6))
        errors.append(np.linalg.slogdet(up - down)[1] - value)
    assert np.quantile(np.abs(errors - np.median(errors)), 0.8) < 1e-4


def test_a_factor_absurdly_far_from_zero_is_rejected():
    """Rounding once gave such a point a log density of 2e9, and the chains began there."""
    u = symbol("u", (18,))
    program = Program([u], [bt.models.get("a2-max")._place(0.05, u, None)[1]])
    point = np.array([28, 0.3, 1, 5, -0.4, 0.7, 1.4, 0.4, -0.2, -0.2, 0, 4.9, -2.9, -2.2, 0.6, 0, -0.3, -5.5])
    assert not np.isfinite(program(point)[0])
    assert np.isfinite(program(np.r_[2, point[1:]])[0])
