"""Whole log posteriors and reparameterisations against finite differences: every hand-written derivative."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayesterm as bt
from bayesterm.inference.build import coordinates
from bayesterm.inference.priors.forms import merge
from bayesterm.inference.sampler.maps.transport import learn
from bayesterm.inference.sampler.starts import Starts
from bayesterm.inference.sampler.target import Target
from bayesterm.inference.statespace.treatment import treatment_for
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.expectations import SURVEY_BIAS
from tests.dynamics.diffusion.cases import TABLE_2
from tests.support import MACRO, SURVEYS, TRUTH, ZEROS, assert_gradient, ragged_panel, with_macro

CASES = [
    ("afns-correlated", "diagonal", "zero"),
    ("afns-correlated", "persistent", "zero"),
    ("afgns-correlated", "persistent", "zero"),
    ("medova", "full", "zero"),
    ("vasicek", "diagonal", "zero"),
    ("afns", "ar1", "swap"),
    ("mafns", "student", "par"),
    ("cir2", "diagonal", "swap"),
]


@pytest.mark.parametrize(("name", "errors", "kind"), CASES)
def test_gradient_of_the_log_posterior(name, errors, kind):
    panel = ragged_panel(bt.models.get(name).at(**TRUTH[name], error_sd=5e-4), 40, kind=kind)
    space, rng = bt.models.get(name, errors=errors)._space(panel), np.random.default_rng(3)
    target = Target(space, coordinates(space, merge(space.parameters, space.coords, None)), treatment_for(space))
    at = np.r_[Starts(space, target.coordinates).fresh(rng), rng.standard_normal(target.noise.type.shape).ravel()]
    assert_gradient(target.program, at, 1e-5, 1e-5)


@pytest.mark.parametrize(
    "name", ["afns-correlated", "afgns-correlated", "medova", "cir1", "cir2", "cir3", "ts-basic", "ts-cir"]
)
def test_each_reparameterisation_has_the_jacobian_that_it_states(name):
    options = {"states": "proxies"} if name in TABLE_2 else {}
    assert_jacobians(
        fixed := bt.models.get(name, **options).at(**(TRUTH | TABLE_2)[name]), fixed.simulate_panel(5, [2, 5, 10], 0)
    )


def test_the_reparameterisations_with_surveys_and_macro_series_have_their_jacobians():
    fixed = with_macro("afns-correlated")
    assert_jacobians(fixed, fixed.simulate_panel(5, ZEROS + SURVEYS + MACRO, 0))


def assert_jacobians(fixed, panel):
    declaration, rng = fixed.model._declaration, np.random.default_rng(0)
    free = {p.name: p._free(declaration._dimensions()) for p in declaration.parameters}
    symbols = {**fixed._model_draws.symbols, "error_bias": SURVEY_BIAS}
    for reparameterisation in declaration.reparameterisations(panel):
        size = sum(int(free[covered].sum()) for covered in reparameterisation.covers)
        u = symbol("u", (size,))
        known = {name: value for name, value in symbols.items() if name not in reparameterisation.covers}
        placed, stated = reparameterisation.place(u, SimpleNamespace(**known))
        program = Program([*symbols.values(), u], [stated, *(placed[covered] for covered in reparameterisation.covers)])

        def parts(at, program=program, reparameterisation=reparameterisation):
            log_jacobian, *values = program(*fixed.params.values(), np.array(0.002), at)
            return log_jacobian, np.concatenate(
                [v[free[n]].ravel() for n, v in zip(reparameterisation.covers, values, strict=True)]
            )

        gaps = []
        for at in rng.standard_normal((4, size)):
            slopes = [(parts(at + step)[1] - parts(at - step)[1]) / 2e-6 for step in 1e-6 * np.eye(size)]
            gaps.append(np.linalg.slogdet(slopes)[1] - parts(at)[0])
        assert np.ptp(gaps) < 1e-5, reparameterisation.covers


def test_the_transport_straightens_a_banana_and_a_funnel():
    rng = np.random.default_rng(0)
    a, b, c = rng.standard_normal((3, 3000))
    points = np.column_stack([b * 0.3 + a**2, 10 + a, c * np.exp(0.7 * a)])
    gradients = np.column_stack([-b / 0.3, -a + 2 * a * b / 0.3 + 0.7 * (c**2 - 1), -c * np.exp(-0.7 * a)])
    transport = learn(points, gradients)
    white = transport.inverse(points)
    np.testing.assert_allclose(transport.forward(white, np)[0], points, atol=1e-9)
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.3)
    assert (np.mean(white**4, axis=0) / white.var(axis=0) ** 2).max() < 3.6
    gaps = []
    for at in white[:5]:
        slopes = (transport.forward(at + 1e-6 * np.eye(3), np)[0] - transport.forward(at[None], np)[0]) / 1e-6
        gaps.append(np.linalg.slogdet(slopes)[1] - transport.forward(at[None], np)[1][0])
    assert np.ptp(gaps) < 1e-4
