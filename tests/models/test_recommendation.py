"""The model that is recommended for a panel of rates."""

import pytest

import bayesterm as bt
from bayesterm.cli import main
from bayesterm.models.recommendation import advice
from tests.support import TRUTH

KNOWN = bt.models.AFNS().at(**TRUTH["afns"], error_sd=5e-4)
LONG = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]


@pytest.mark.parametrize(
    ("maturities", "kind", "name"),
    [([5], "zero", "vasicek"), ([1, 2, 5, 10], "swap", "afns-correlated"), (LONG, "par", "afns-correlated")],
)
def test_the_choice_and_its_reason(maturities, kind, name, capsys):
    model = bt.models.recommend(KNOWN.simulate_panel(30, maturities, 1, kind=kind))
    said = capsys.readouterr().out
    options = {} if name == "vasicek" else {"reverting_level": True}
    assert model == bt.models.get(name, **options) and model.name == name and said.startswith(f"{name}: ")
    assert ("afgns-correlated" in said) == (maturities == LONG)


@pytest.mark.parametrize("caps", [[5], [1, 2, 5]])
def test_options_call_for_stochastic_volatility(caps, capsys):
    columns = [bt.Column("swap", 2), bt.Column("swap", 10), *(bt.Column("cap", t, quote="normal_vol") for t in caps)]
    expected = bt.models.get("afns-sv", volatility_factors=min(len(caps), 2), reverting_level=True)
    assert bt.models.recommend(KNOWN.simulate_panel(3, columns, 1)) == expected
    assert ("volatility_factors=2" in capsys.readouterr().out) == (len(caps) > 1)


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(bt.DataError, match="Join a curve"):
        bt.models.recommend(KNOWN.simulate_panel(3, [bt.Column("cap", 2, quote="normal_vol")], 1))
    with pytest.raises(bt.DataError, match="takes a Panel"):
        bt.models.recommend("rates.csv")


def test_the_advice_never_names_what_was_fitted():
    short, long, default = (
        KNOWN.simulate_panel(3, LONG[:6], 1),
        KNOWN.simulate_panel(3, LONG, 1),
        {"errors": "persistent", "reverting_level": True},
    )
    assert "Fit afns-correlated with reverting_level=True" in advice("afns-correlated", {"errors": "diagonal"}, short)
    assert "Fit it with reverting_level=True" in advice("afns-correlated", {"errors": "persistent"}, short)
    assert "Fit afgns-correlated" in advice("afns-correlated", default, long)
    assert "one regime" in advice("afns-correlated", default, short)


def test_fit_auto_on_the_command_line(tmp_path, capsys):
    (100 * KNOWN.simulate_panel(24, [5], 1).to_frame()).to_csv(tmp_path / "rates.csv")
    quick = ["--kind", "zero", "--unit", "percent", "--draws", "50", "--tune", "50", "--chains", "2"]
    assert main(["fit", "auto", str(tmp_path / "rates.csv"), *quick, "--out", str(tmp_path / "fit.nc")]) == 3
    assert "Fitting vasicek: One maturity" in capsys.readouterr().err and bt.load(tmp_path / "fit.nc").name == "vasicek"
