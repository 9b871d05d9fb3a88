"""`bt.sample` on models that the user has changed, and on several submodels."""

import json

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayesterm as bt
from tests.support import TRUTH, dense_loglik, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.CredibilityWarning", "ignore::bayesterm.ConvergenceWarning")
MODEL, RUN = bt.models.get("vasicek", errors="diagonal"), {"chains": 2, "tune": 300, "starts": 2, "seed": 1}
TRUE = TRUTH["vasicek"] | {"error_sd": 2e-3}
ALL_BUT_THETA = {name: value for name, value in TRUE.items() if name != "theta"}
PRIOR = {"theta": pm.Normal.dist(0.05, 0.02)}
US = MODEL.at(**TRUE).simulate_panel(12, [1, 5], seed=1)
UK = MODEL.at(**TRUE | {"theta": 0.06}).simulate_panel(20, [2, 3, 10], seed=2)


def likelihood(panel, **changes):
    """The mean and precision of theta's likelihood, which is normal."""
    low, middle, high = (dense_loglik(MODEL.at(**TRUE | changes | {"theta": t}), panel) for t in (0.04, 0.05, 0.06))
    precision = (2 * middle - low - high) / 0.01**2
    return 0.05 + (high - low) / 0.02 / precision, precision


def assert_posterior(draws, *sources):
    """Against the product of normal sources, each a mean and a precision."""
    means, precisions = np.array(sources).T
    sd = precisions.sum() ** -0.5
    assert float(draws.mean()) == pytest.approx(np.average(means, weights=precisions), abs=0.15 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize(("kind", "states"), [("zero", "auto"), ("zero", "sampled"), ("swap", "auto")])
def test_a_fit_is_build_sample_and_adopt(kind, states):
    panel = MODEL.at(**TRUE).simulate_panel(12, [1, 5], seed=1, kind=kind)
    idata = bt.sample(500, model=MODEL.build(panel, PRIOR, states=states), **RUN)
    adopted = MODEL.adopt(idata, panel)
    with pm.Model(name="outer") as outer:
        fit = quiet_fit(MODEL, panel, PRIOR, states=states)
    assert not outer.named_vars and not outer.coords
    assert adopted._description["states"] == fit._description["states"] and not adopted._description["extended"]
    for group in ("posterior", "sample_stats", "log_prior", "prior"):
        xr.testing.assert_equal(adopted.idata[group].to_dataset(), fit.idata[group].to_dataset())
    if kind == "swap":
        assert fit._description["states"] == "linearised"
        np.testing.assert_allclose(idata["posterior"]["state"], fit.idata["posterior"]["state"], atol=1e-6)


def test_a_fit_compiles_nothing(monkeypatch):
    monkeypatch.delattr(pytensor.link.numba.linker.NumbaLinker, "fgraph_convert")
    assert quiet_fit(MODEL, US, PRIOR, draws=20, tune=20).idata["posterior"]["theta"].std() > 0


def test_it_follows_do_observe_data_and_potentials():
    prior, built = (0.05, 0.02**-2), MODEL.build(US, ALL_BUT_THETA | PRIOR)
    assert_posterior(bt.sample(model=built, **RUN)["posterior"]["theta"], prior, likelihood(US))

    changed = bt.sample(model=pm.do(built, {"risk_price": 0.1}), **RUN)
    assert_posterior(changed["posterior"]["theta"], prior, likelihood(US, risk_price=0.1))
    assert MODEL.adopt(changed, US).summary().loc["risk_price", "mean"] == pytest.approx(0.1)

    higher = bt.Panel(US.dates, US.values + 0.01, US.columns)
    observed = bt.sample(model=pm.observe(built, {"quotes": higher.values}), **RUN)
    assert_posterior(MODEL.adopt(observed, higher).idata["posterior"]["theta"], prior, likelihood(higher))
    with pytest.raises(bt.DataError, match="another panel"):
        MODEL.adopt(observed, US)

    with built:
        centre = pm.Data("centre", 0.0)
        pm.Potential("belief", -(((built["theta"] - centre) / 0.002) ** 2) / 2)
        pm.Deterministic("percent", 100 * built["theta"])
        pm.set_data({"centre": 0.03})
        idata = bt.sample(**RUN)
    assert_posterior(idata["posterior"]["percent"] / 100, prior, likelihood(US), (0.03, 0.002**-2))
    assert MODEL.adopt(idata, US)._description["extended"]


def test_an_observed_parameter_informs_its_hyperparameters():
    with pm.Model() as model:
        MODEL.build(US, ALL_BUT_THETA | PRIOR | {"risk_price": pm.Normal.dist(pm.Normal("mean", 0, 0.2), 0.1)})
    idata = bt.sample(model=pm.observe(model, {"risk_price": -0.3}), **RUN)
    assert_posterior(idata["posterior"]["mean"], (0, 0.2**-2), (-0.3, 0.1**-2))
    assert_posterior(idata["posterior"]["theta"], (0.05, 0.02**-2), likelihood(US))


def test_the_pooled_scale_follows_do():
    built = MODEL.build(US, {name: value for name, value in TRUE.items() if name not in ("error_sd", "theta")})
    scale = bt.sample(model=pm.do(built, {"error_sd": np.full(2, 2e-3)}), **RUN)["posterior"]["error_scale"]
    assert_posterior(np.log(scale), (np.log(8e-4), 1.5**-2))
    sd = [
        bt.sample(model=pm.do(built, {"error_scale": np.array([s])}), **RUN)["posterior"]["error_sd"]
        for s in (1e-4, 0.1)
    ]
    assert sd[1].mean() > 3 * sd[0].mean()


def test_states_that_the_user_refers_to_are_sampled():
    panel = MODEL.at(**TRUE).simulate_panel(12, [1, 5], seed=1, kind="swap")
    with MODEL.build(panel, ALL_BUT_THETA | PRIOR) as built:
        before = bt.sample(**RUN)["posterior"]["state"][..., 3, 0]
        mean, sd = float(before.mean()), float(before.std())
        pm.Normal("fixing", built["state"][3, 0], sd, observed=mean + 2 * sd)
        idata = bt.sample(**RUN)
    assert_posterior(idata["posterior"]["state"][..., 3, 0], (mean, sd**-2), (mean + 2 * sd, sd**-2))
    assert MODEL.adopt(idata, panel)._description["states"] == "sampled"


def two_countries(prior):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0.05, 0.02)
        for name, panel, states in (("us", US, "auto"), ("uk", UK, "sampled")):
            with pm.Model(name=name):
                MODEL.build(panel, ALL_BUT_THETA | {"theta": prior(mean)}, states=states)
    return model


@pytest.mark.parametrize("sampler", ["bt", "pm"])
def test_two_countries_share_a_hyperprior(sampler, tmp_path):
    model = two_countries(lambda mean: pm.Normal.dist(mean, 0.005))
    idata = bt.sample(model=model, **RUN) if sampler == "bt" else pm.sample(model=model, random_seed=1, quiet=True)
    evidence = [(mean, 1 / (1 / precision + 0.005**2)) for mean, precision in map(likelihood, (US, UK))]
    assert_posterior(idata["posterior"]["mean"], (0.05, 0.02**-2), *evidence)
    assert idata["posterior"]["uk::state"].dims == ("chain", "draw", "uk::date", "uk::factor")
    assert not idata["sample_stats"]["diverging"].any()

    idata["prior"] = pm.sample_prior_predictive(500, model, ["us::" + name for name in TRUE], 1)["prior"]
    idata.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "draws.nc", engine="h5netcdf") as opened:
        fits = {name: MODEL.adopt(opened, panel) for name, panel in (("us", US), ("uk", UK))}
    assert float(fits["us"].idata["prior"]["theta"].std()) == pytest.approx(np.hypot(0.02, 0.005), rel=0.1)
    for name, fit in fits.items():
        np.testing.assert_array_equal(fit.idata["posterior"]["theta"], idata["posterior"][f"{name}::theta"])
        fit.save(tmp_path / f"{name}.nc")
        assert bt.load(tmp_path / f"{name}.nc").idata.identical(fit.idata)
        if sampler == "bt":  # the priors are shown if there are draws of them
            bt.write_report({name: bt.load(tmp_path / f"{name}.nc")}, tmp_path / "report.html")
            text = (tmp_path / "report.html").read_text(encoding="utf-8")
            assert ("Normal distribution given mean" in text) == (name == "us")


def test_a_parameter_can_be_an_expression_in_the_users_variables():
    idata = bt.sample(model=two_countries(lambda mean: mean + 0.01), **RUN)
    assert_posterior(idata["posterior"]["uk::theta"], (0.06, 0.02**-2), likelihood(US), likelihood(UK))
    assert MODEL.adopt(idata, US).summary().loc["theta", "sd"] > 0


def test_a_parameter_can_be_the_users_variable_or_another_submodels():
    with pm.Model():
        first = MODEL.build(US, ALL_BUT_THETA | {"theta": pm.Normal("theta", 0.05, 0.02)})
        with pm.Model(name="again"):
            MODEL.build(US, ALL_BUT_THETA | {"theta": first["theta"]})
        idata = bt.sample(**RUN)
    assert_posterior(idata["posterior"]["theta"], (0.05, 0.02**-2), likelihood(US), likelihood(US))
    with pytest.raises(bt.SettingError, match="Choose one with name="):
        MODEL.adopt(idata, US)
    assert MODEL.adopt(idata, US, name="again").idata["posterior"]["theta"].equals(idata["posterior"]["theta"])


@pytest.mark.parametrize("name", ["afns-correlated", "cir2"])
def test_the_transformed_density_is_the_models_with_its_jacobian(name):
    """In a copy, whose values are not those that the transforms were made with."""
    model = bt.models.get(name, errors="diagonal")
    panel = model.at(**TRUTH[name], error_sd=1e-3).simulate_panel(6, [1, 3, 5, 10], seed=1)
    built = pm.do(model.build(panel), {"sigma": model.at(**TRUTH[name]).params["sigma"]})
    graphs = [built.logp() - built.logp(jacobian=False), *built.replace_rvs_by_values(built.free_RVs)]
    function = built.compile_fn(graphs, inputs=built.value_vars, mode="FAST_COMPILE")
    shapes = {key: value.shape for key, value in built.initial_point().items()}
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])

    def at(flat):
        parts = np.split(flat, ends[:-1])
        log_jacobian, *values = function({k: a.reshape(shapes[k]) for k, a in zip(shapes, parts, strict=True)})
        return log_jacobian, np.concatenate([value.ravel() for value in values])

    def slopes(flat):
        return np.array([at(flat + step)[1] - at(flat - step)[1] for step in 1e-5 * np.eye(len(flat))]).T / 2e-5

    excess = []
    for point in 0.5 * np.random.default_rng(0).standard_normal((3, ends[-1])):
        rows = slopes(point)
        spare = np.linalg.svd(rows / np.linalg.norm(rows, axis=1)[:, None])[2][len(rows) :]
        point = point - spare.T @ (spare @ point)  # where the spare directions add nothing
        excess.append(at(point)[0] - np.linalg.slogdet(np.r_[slopes(point), spare])[1])
    assert np.ptp(excess) < 1e-3


def test_what_it_cannot_do_is_refused():
    built = MODEL.build(US, PRIOR, states="sampled")
    with built.copy() as discrete:
        pm.Bernoulli("regime", 0.5)
    with pm.Model() as other:
        pm.Normal("x")
    with pytest.warns(UserWarning, match="do_kappa"):
        doubled = pm.do(built, {"kappa": 2 * built["kappa"]})
    for arguments, words in [
        ({"model": discrete}, "discrete variable regime"),
        ({"model": other}, "no term-structure model"),
        ({"model": pm.do(built, {"state": np.zeros((12, 1))})}, "simulated but not sampled"),
        ({"model": doubled}, "function of itself"),
        ({"model": pm.do(built, {"quotes": US.values})}, "are not observed"),
        ({"model": built, "initvals": {}}, "does not take initvals"),
        ({"model": built, "var_names": ["thta"]}, "no variable 'thta'"),
        ({"model": built, "seed": 1, "random_seed": 1}, "not both"),
        ({}, "inside `with"),
    ]:
        with pytest.raises(bt.SettingError, match=words):
            bt.sample(**arguments)


def test_it_takes_pymcs_arguments_and_warns_of_a_short_run():
    with MODEL.build(US, PRIOR), pytest.warns(bt.ConvergenceWarning, match="independent ones"):
        idata = bt.sample(20, tune=20, chains=2, cores=1, random_seed=3, progressbar=False, var_names=["theta"])
    assert list(idata["posterior"].data_vars) == ["theta"] and idata["posterior"]["theta"].shape == (2, 20)
    assert json.loads(idata["posterior"].attrs["bayesterm_run"])["settings"]["seed"] == 3
    np.testing.assert_array_equal(idata["observed_data"]["quotes"], US.values)
