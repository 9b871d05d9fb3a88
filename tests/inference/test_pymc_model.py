"""The built model as PyMC's own tools see it: its graph, its draws and its densities."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import ks_2samp, norm

import bayesterm as bt
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.inference.priors.draws import prior_draws
from bayesterm.inference.priors.forms import merge
from bayesterm.inference.sampler import sampling
from bayesterm.numerics.interpreter.program import symbol
from tests.dynamics.diffusion.cases import NORMALISED
from tests.models.credit import reference
from tests.models.dai_singleton.examples import TYPICAL
from tests.models.square_root.test_afns_sv import known as with_volatility
from tests.support import TRUTH, dense_gaussian, dense_loglik, ragged_panel

ZEROS, SWAPS = ([bt.Column(kind, years) for years in (1, 2, 5, 10)] for kind in ("zero", "swap"))
SD, DATES, IN_PYTHON = 5e-4, 12, {"compile_kwargs": {"mode": "FAST_COMPILE"}}
# case: (model, options, parameters, columns, first state, the parameters that are fixed)
CASES = {
    "afns-correlated": ("afns-correlated", {}, TRUTH["afns-correlated"], ZEROS, None, []),
    "afns-sv": ("afns-sv", {}, with_volatility(1).params, ZEROS, None, []),
    "cir2": ("cir2", {}, TRUTH["cir2"], ZEROS, None, ["shift", "risk_price"]),
    "a1-ds": ("a1-ds", {}, TYPICAL["a1-ds"], SWAPS, [4e-5, 0.04, 0.03], []),
    "ts-basic": ("ts-basic", {}, NORMALISED["ts-basic"], SWAPS, [0.05, 0.01], []),
    "credit": ("credit", {}, reference.TRUTH["credit"], reference.ZEROS + reference.SWAPS, None, []),
    "lower bound": ("shadow-afns", {}, TRUTH["afns-correlated"], ZEROS, [0.02, -0.035, -0.03], []),
    "proxies": ("ts-cir", {"states": "proxies"}, NORMALISED["ts-cir"], SWAPS, [0.05, 0.02], []),
    "swaps": ("medova", {}, TRUTH["medova"], SWAPS, None, ["theta_q"]),
}
# The likelihoods of these price more quickly than `curve` does, to within a small part of a basis point.
APPROXIMATE_PRICES = {"afns-sv": 0.02, "ts-basic": 0.2}


@pytest.fixture(autouse=True)
def never_tuned(monkeypatch):
    monkeypatch.delattr(sampling, "_Sampler")


class Case:
    def __init__(self, name):
        name, options, params, columns, state, fixed = CASES[name]
        self.model = bt.models.get(name, errors="diagonal", **options)
        self.known = self.model.at(**params | {"error_sd": [SD, 0, SD, 0] if "states" in options else SD})
        self.panel, self.states = self.known._simulate(DATES, columns, 1, state=state)
        self.space = self.model._space(self.panel)
        self.values = self.known._values(self.space)
        self.priors = {name: self.values[name] for name in fixed}
        self.built = self.model.build(self.panel, self.priors)
        self.free = {rv.name: self.values[rv.name] for rv in self.built.free_RVs if rv.name in self.values}

    def posterior(self, draws):
        """Draws that all hold the truth."""
        point = self.free | {"error_scale": np.full(self.built["error_scale"].type.shape, SD)}
        point |= {"state": self.states} if "state" in self.built else {}
        dims, axes = self.built.named_vars_to_dims, {"chain": [0], "draw": np.arange(draws)}
        found = {
            name: (("chain", "draw", *dims.get(name, ())), np.broadcast_to(value, (1, draws, *value.shape)).copy())
            for name, value in point.items()
        }
        return xr.DataTree.from_dict({"posterior": xr.Dataset(found, axes)})


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(request.param)


def assert_same_law(one, other):
    """Entry by entry, with a level that allows for their number."""
    one, other = (np.reshape(draws, (len(draws), -1)).T for draws in (one, other))
    assert min(ks_2samp(a, b).pvalue for a, b in zip(one, other, strict=True)) > 1e-3 / len(one)


def test_the_variables_and_their_graph(case):
    built, priors = case.built, merge(case.space.parameters, case.space.coords, case.priors)
    free = {name for name, prior in priors.items() if not prior.fixed}
    latent = {"state"} if not (case.space.exact or case.space.declaration.proxies) else set()
    assert {rv.name for rv in built.free_RVs} == free | {"error_scale"} | latent
    assert [rv.name for rv in built.observed_RVs] == ["quotes"] and not built.potentials
    assert built.named_vars_to_dims["quotes"] == ("date", "column")
    source = pm.model_to_graphviz(built).source
    assert "error_scale -> error_sd" in source and "error_sd -> quotes" in source and "bayesterm" not in source
    assert ("state -> quotes" in source) == bool(latent)
    assert "error_sd ~ " in built.str_repr() and "Unknown" not in built.str_repr("latex")


def test_prior_draws_are_those_of_a_fit(case):
    drawn = pm.sample_prior_predictive(300, case.built, random_seed=1, **IN_PYTHON)
    priors = merge(case.space.parameters, case.space.coords, case.priors)
    values = prior_draws(case.space, priors, 2000, np.random.default_rng(0))
    for name, expected in values.items():
        assert_same_law(drawn["prior"][name].values[0], expected)
    for i in range(20):  # `at` refuses what the model does not allow
        case.model.at(**{name: drawn["prior"][name].values[0, i] for name in priors})
    with np.errstate(all="ignore"):  # some of a nonlinear model's prior draws have no finite prices
        expected = case.space.simulate(values, np.random.default_rng(0))[1]
    assert_same_law(*(np.nan_to_num(a[:, -1]) for a in (drawn["prior_predictive"]["quotes"].values[0], expected)))


def test_simulation_after_do_is_the_models_own(case):
    drawn = pm.sample_prior_predictive(400, pm.do(case.built, case.free), random_seed=1, **IN_PYTHON)
    values = {name: np.repeat(value[None], 2000, 0) for name, value in case.values.items()}
    expected, quotes = case.space.simulate(values, np.random.default_rng(0))[1], drawn["prior_predictive"]["quotes"]
    assert_same_law(quotes.values[0, :, [0, -1]].swapaxes(0, 1), expected[:, [0, -1]])
    assert_same_law(*(np.diff(a, axis=1)[:, -1] for a in (quotes.values[0], expected)))


def test_posterior_predictive_quotes(case):
    drawn = pm.sample_posterior_predictive(case.posterior(400), case.built, random_seed=1, progressbar=False)
    quotes = drawn["posterior_predictive"]["quotes"].values[0]
    if "state" not in case.built:  # a new history
        assert (quotes.std(axis=0) > 10 * SD).all()
        return
    errors = (quotes - case.space.quotes(case.known._model_draws, case.states[None])) / SD
    assert errors.mean() == pytest.approx(0, abs=0.03) and errors.std() == pytest.approx(1, abs=0.03)


def test_the_log_likelihood(case):
    found = pm.compute_log_likelihood(case.posterior(2), model=case.built, progressbar=False)["log_likelihood"]
    terms = found["quotes"].isel(chain=0, draw=0)
    if "state" not in case.built:
        assert float(terms) == pytest.approx(case.known.loglik(case.panel), abs=1e-6)
        return
    fitted = case.space.quotes(case.known._model_draws, case.states[None])[0]
    assert terms.dims == ("date",)
    tolerance = APPROXIMATE_PRICES.get(case.model.name, 1e-4)
    np.testing.assert_allclose(terms, norm.logpdf(case.panel.values, fitted, SD).sum(axis=1), atol=tolerance)
    states = symbol("states", case.states.shape)
    whole = ModelDraws(case.space.dynamics, case.space.symbols, {n: v[None] for n, v in case.values.items()})
    (joint,) = whole.evaluate([case.space.log_density(states.T)], {states: case.states[None]})
    moves = pm.logp(pm.do(case.built, case.free)["state"], case.states).sum().eval(mode="FAST_COMPILE")
    assert moves + float(terms.sum()) == pytest.approx(joint[0], abs=1e-6)


@pytest.fixture(scope="module")
def ragged():
    known = bt.models.get("afns", errors="ar1").at(**TRUTH["afns"], error_sd=2e-3, error_rho=0.7)
    panel = ragged_panel(known, 8, (1, 3, 10))
    built = known.model.build(panel)
    return known, panel, pm.do(built, known._values(known.model._space(panel)))


def test_missing_quotes_stay_missing_and_simulated_ones_have_the_dense_law(ragged):
    known, panel, built = ragged
    drawn = pm.sample_prior_predictive(3000, built, ["quotes"], random_seed=1)
    np.testing.assert_array_equal(drawn["observed_data"]["quotes"], panel.values)
    mean, covariance, _ = dense_gaussian(known, panel)
    quotes = drawn["prior_predictive"]["quotes"].values.reshape(3000, -1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (quotes - mean).T)
    np.testing.assert_allclose(white @ white.T / 3000, np.eye(len(mean)), atol=0.1)


def test_the_likelihood_follows_other_quotes(ragged):
    known, panel, built = ragged
    other = bt.Panel(panel.dates, panel.values[::-1] + 0.001, panel.columns)
    for one, model in ((panel, built), (other, pm.observe(built, {"quotes": other.values}))):
        model = pickle.loads(cloudpickle.dumps(pm.do(model, {"error_scale": np.ones(1)})))
        assert model.logp().eval(mode="FAST_COMPILE") == pytest.approx(dense_loglik(known, one))


def test_restrictions_tie_parameters_together_after_do():
    """The factors of cir2 are in order of kappa + risk_price."""
    built = Case("cir2").model.build(Case("cir2").panel)
    drawn = pm.sample_prior_predictive(200, pm.do(built, {"kappa": np.array([0.9, 0.2])}), ["risk_price"], 1)
    assert (np.diff(drawn["prior"]["risk_price"].values + [0.9, 0.2]) > 0).all()


def test_the_same_seed_gives_the_same_draws(ragged):
    built = ragged[0].model.build(ragged[1])
    one, other = (pm.sample_prior_predictive(5, built, random_seed=2)["prior_predictive"]["quotes"] for _ in "ab")
    assert one.equals(other) and len(np.unique(one[0, :, 0, 0])) == 5


def test_mistakes_in_a_build_are_refused(ragged):
    known, panel, _ = ragged
    with pm.Model():
        speed = pm.LogNormal("speed", shape=2)
        with pytest.raises(bt.SettingError, match=r"shape \(2,\), but it needs the shape \(3,\)"):
            known.model.build(panel, {"kappa": speed})
        with pytest.raises(bt.SettingError, match="call `build` inside"):
            known.model.fit(panel, {"decay": speed[0]})
        built = known.model.build(panel)
        with pytest.raises(bt.SettingError, match="already uses the name decay"):
            known.model.build(panel)
    with pytest.raises(bt.SettingError, match="call `build` inside"):
        known.model.build(panel, {"decay": pm.LogNormal.dist(speed[0], 1)})
    with pytest.raises(bt.SettingError, match="takes no initial value"):
        pm.initial_point.make_initial_point_fn(model=built, overrides={"decay": 0.5})
