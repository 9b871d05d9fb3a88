from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal, norm

import bayesterm as bt
from bayesterm.inference.sampler.search import Mode
from bayesterm.inference.statespace.pricing_error import without_artefacts
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.pricing.quotes import quote_values
from tests.dynamics.diffusion.cases import EXTREME, NAMES, NORMALISED, SWAPS, TABLE_2, TENORS
from tests.support import QUICK, ragged_panel

pytestmark = pytest.mark.filterwarnings("ignore::bayesterm.ConvergenceWarning", "ignore:Pareto k")
WEEKS = pd.date_range("2001-01-03", periods=200, freq="W-WED")


def simulated(name, params, dates=40, **options):
    fixed = bt.models.get(name, **options).at(**params, error_sd=3e-4)
    return fixed.simulate_panel(WEEKS[:dates], TENORS, seed=2, kind="swap", state=[0.055, 0.012])


@pytest.mark.parametrize("name", ["ts-vasicek", "ts-cir"])
def test_the_affine_rivals_follow_table_1(name):
    (k1, k2), (t1, t2), (s1, s2, s3), (w1, w2), (l1, l2) = (TABLE_2[name][key] for key in NAMES)

    def slopes(_, loadings):
        _, x, y = loadings
        half = ((s1 * x + s2 * y) ** 2 + (s3 * y) ** 2) / 2
        if name == "ts-vasicek":
            return (t1 - l1) * x + (t2 - l2) * y - half, w1 + k1 * x, w2 + k2 * y
        return t1 * x + t2 * y, w1 + (k1 - l1) * x - l2 * y - half, w2 + k2 * y

    exact = [1, 0.06, 0.01] @ solve_ivp(slopes, (0, 10), [0, 0, 0], t_eval=TENORS, rtol=1e-11, atol=1e-13).y / TENORS
    np.testing.assert_allclose(bt.models.get(name).at(**TABLE_2[name]).curve(TENORS, [0.06, 0.01]), exact, atol=1e-10)


@pytest.mark.parametrize(("errors", "order"), [("diagonal", None), ("ar1", 4)])
def test_the_gradient_and_the_interpolated_quotes_on_a_ragged_panel(errors, order):
    extra = {"error_sd": 3e-4} | ({"error_rho": 0.5} if errors == "ar1" else {})
    fixed = bt.models.get("ts-basic", errors=errors, order=order).at(**TABLE_2["ts-basic"], **extra)
    panel = ragged_panel(fixed, maturities=TENORS, kind="swap", state=[0.06, 0.005])
    space, noise = fixed.model._space(panel), np.random.default_rng(0).normal(size=(2, 14))
    values, white = fixed._values(space), symbol("white", noise.shape)
    inputs, states = [*space.symbols.values(), white], space.states_from_noise(white)[0]
    point = np.concatenate([np.ravel(value) for value in (*values.values(), noise)])
    objective = Program(inputs, [space.whitened_density(white)]).objective()
    for step in 1e-5 * point * np.random.default_rng(1).normal(size=(3, len(point))):
        difference = (objective(point + step)[0] - objective(point - step)[0]) / 2
        assert difference == pytest.approx(objective(point)[1] @ step, rel=1e-3)
    path, residuals = Program(inputs, [states, space.residuals(states)])(*values.values(), noise)
    direct = panel.values - quote_values(fixed._model_draws, panel.columns, path.T[None])[0]
    np.testing.assert_allclose(residuals.T, np.nan_to_num(direct), atol=3e-5)


def test_the_likelihood_and_loo_terms_of_proxies_match_direct_formulas():
    params = NORMALISED["ts-vasicek"] | {"weight": [1.1, -2.5]}
    panel = simulated("ts-vasicek", params, dates=6, states="proxies")
    fixed = bt.models.get("ts-vasicek", states="proxies").at(**params, error_sd=3e-4)
    states = np.column_stack([panel.values[:, 4], panel.values[:, 4] - panel.values[:, 0]])
    assert states[0] == pytest.approx([0.055, 0.012])
    speed, (s1, s2, s3) = -np.array(params["kappa"]), params["sigma"]
    settled = np.array([[s1**2, s1 * s2], [s1 * s2, s2**2 + s3**2]]) / np.add.outer(speed, speed)

    def joint(kept):
        decays = [[np.exp(-speed * max(t - s, 0) / 52) for s in kept] for t in kept]
        blocks = [[np.outer(a, decays[j][i]) * settled for j, a in enumerate(row)] for i, row in enumerate(decays)]
        moves = multivariate_normal(np.tile(params["theta"] / speed, len(kept)), np.block(blocks))
        errors = [panel.values[t, 1:4] - fixed.curve([3, 5, 7], states[t], "swap") for t in kept]
        return moves.logpdf(states[kept].ravel()) + norm.logpdf(errors, scale=3e-4).sum()

    whole, space = joint(list(range(6))), fixed.model._space(panel)
    assert fixed.loglik(panel) == pytest.approx(whole, abs=1e-6)
    terms = Program(list(space.symbols.values()), [space.given_other_dates])(*fixed._values(space).values())[0]
    for t in (0, 3, 5):
        assert terms[t] == pytest.approx(whole - joint([s for s in range(6) if s != t]), abs=1e-6)


@pytest.fixture(scope="module")
def panel():
    return simulated("ts-basic", TABLE_2["ts-basic"], states="proxies")


@pytest.mark.parametrize(("errors", "more"), [("diagonal", []), ("auto", ["error_rho[swap]"])])
def test_proxies_are_saved_and_never_compared_with_latent_states(errors, more, panel, tmp_path):
    fit = bt.models.get("ts-vasicek", errors=errors).fit(panel, states="proxies", **QUICK | {"starts": 8})
    fit.save(tmp_path / "fit.nc")
    loaded, latent = bt.load(tmp_path / "fit.nc"), bt.models.get("ts-vasicek", errors=errors).fit(panel, **QUICK)
    assert loaded.model.states == "proxies"
    np.testing.assert_array_equal(loaded.curve([1, 20]), fit.curve([1, 20]))
    np.testing.assert_allclose(loaded.idata["posterior"]["state"][1, 7, :, 0], panel.values[:, 4])
    assert [row for row in loaded.summary().index if "error" in row] == [f"error_sd[{t}Y]" for t in (3, 5, 7)] + more
    assert len(bt.compare({"one": fit, "same": loaded})) == 2
    with pytest.raises(bt.SettingError, match="Proxies are the states of observed"):
        bt.compare({"observed": loaded, "latent": latent})


@pytest.mark.parametrize(
    ("gap", "longest", "chosen", "words"),
    [(9, 16, 1, "are off by"), (9, 20, 1, "cannot be confirmed"), (90, 16, 0, "")],
)
def test_a_mode_with_wrong_prices_yields_to_a_nearly_as_high_one(gap, longest, chosen, words):
    fixed = [bt.models.get("ts-basic", states="proxies").at(**p, error_sd=3e-4) for p in (EXTREME, SWAPS)]
    frame = pd.DataFrame([[0.5, 4, 4], [6.8, 8, 8], [0, 4.5, 5]], WEEKS[:3], [2, 10, longest])
    panel = bt.Panel.from_frame(frame, kind="zero", unit="percent")
    space, modes = fixed[0].model._space(panel), [Mode(np.array([k]), -gap * k, np.eye(1)) for k in range(2)]
    values = {name: np.array([one._values(space)[name] for one in fixed]) for name in space.symbols}
    kept = without_artefacts(space, modes, lambda points: {name: v[points[:, 0]] for name, v in values.items()})
    assert kept[0] is modes[chosen]
    assert sum("9.0 log units higher was passed over" in note and words in note for note in space.notes) == chosen


def test_proxies_name_what_the_panel_lacks(panel):
    fixed = bt.models.get("ts-basic", states="proxies").at(**TABLE_2["ts-basic"], error_sd=3e-4)
    holed = panel.values.copy()
    holed[3, 0] = np.nan
    faults = {
        "has 0 at 2Y": panel.select(["3Y", "5Y", "10Y"]),
        "Add other maturities": panel.select(["2Y", "10Y"]),
        "2001-01-24 lacks one": bt.Panel(panel.dates, holed, panel.columns),
        "must stay above zero": bt.Panel(panel.dates, panel.values - 0.06, panel.columns),
    }
    for message, faulty in faults.items():
        with pytest.raises(bt.DataError, match=message):
            fixed.loglik(faulty)


@pytest.mark.parametrize(
    "options", [{"order": 1}, {"order": 2.5}, {"degree": 40}, {"order": 2, "degree": 5}, {"states": "x"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(bt.SettingError, match=next(iter(options))):
        bt.models.get("ts-basic", **options)


def test_a_speed_with_the_other_sign_is_refused():
    with pytest.raises(bt.SettingError, match="kappa must be negative"):
        bt.models.get("ts-basic").at(**TABLE_2["ts-basic"] | {"kappa": [0.86, 0.4]})


LIMIT = pytest.mark.xfail(reason="A limit that docs/takamizawa-shoji.md states", raises=AssertionError)


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "states"),
    [
        pytest.param(name, states, marks=[LIMIT] if (name, states) == ("ts-basic", "latent") else [])
        for name in NORMALISED
        for states in ("latent", "proxies")
    ],
)
def test_simulated_truth_is_recovered(name, states):
    truth = NORMALISED[name] | ({"weight": [1.05, -1.8]} if states == "proxies" else {})
    model = bt.models.get(name, states=states, errors="diagonal")
    fit = model.fit(simulated(name, truth, 200, states=states), seed=1)
    print(fit, fit.summary(), sep="\n")
    assert fit.diagnostics.converged
    for key, value in truth.items():
        draws = fit.idata["posterior"][key]
        assert (abs(draws.mean(("chain", "draw")) - value) <= 3.5 * draws.std(("chain", "draw"))).all(), key


@pytest.mark.study
def test_what_latent_states_identify_is_recovered():
    """Adding an offset to both factors hardly moves the curve, so the parameters themselves lie on a long ridge."""
    model, others = bt.models.get("ts-basic", errors="diagonal"), [0.25, 1, 4, 8]
    known = model.at(**SWAPS, error_sd=1e-12)
    panel, exact = (
        fixed.simulate_panel(WEEKS, TENORS, seed=2, kind="swap", state=[0.07, 0.04])
        for fixed in (model.at(**SWAPS, error_sd=3e-4), known)
    )
    state = least_squares(lambda x: 1e4 * (known.curve(TENORS, x, "swap") - exact.values[-1]), [0.07, 0.04]).x
    fit = model.fit(panel, seed=1)
    draws = fit.idata["posterior"]
    volatilities = draws["sigma"].values[..., [0, 2]] * draws["state"].values[..., -1, :1]
    found = np.concatenate([fit.curve(others).values, volatilities, draws["error_sd"].values], axis=-1)
    truth = np.r_[known.curve(others, state), np.array(SWAPS["sigma"])[[0, 2]] * state[0], [3e-4] * 5]
    scores = (found.mean(axis=(0, 1)) - truth) / found.std(axis=(0, 1))
    print(fit.diagnostics.verdict, scores.round(1), (found.std(axis=(0, 1)) / truth).round(3))
    assert fit.diagnostics.converged
    assert np.abs(scores).max() < 3.5
    assert (found.std(axis=(0, 1)) < 0.2 * truth).all()


@pytest.mark.study
def test_the_papers_study_converges_and_reports_its_error(data_dir):
    fit = bt.read_specification(Path(__file__).parents[3] / "models" / "takamizawa-shoji.toml").fit()
    print(fit, fit.summary(), sep="\n")
    assert fit.diagnostics.converged
    assert any("order 2" in note and "leave out `order`" in note for note in fit.diagnostics.notes)
