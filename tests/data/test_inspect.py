"""Gaps and suspects, through the command."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesterm as bt
from bayesterm.cli.data import inspect
from bayesterm.cli.output import Layout


@pytest.fixture
def frame():
    values = [3, 4, 5] + 0.04 * np.random.default_rng(0).standard_normal((200, 3)).cumsum(axis=0)
    return pd.DataFrame(values.round(3), index=pd.bdate_range("2020-01-01", periods=200), columns=["1Y", "5Y", "10Y"])


@pytest.fixture
def findings(tmp_path, capsys):
    def run(frame):
        frame.to_csv(tmp_path / "rates.csv")
        inspect(files=[tmp_path / "rates.csv"], kind="zero", unit="percent", layout=Layout.json)
        return json.loads(capsys.readouterr().out)

    return run


def test_clean_data_raise_no_suspicion(frame, findings):
    found = findings(frame)
    assert (found["dates"], found["gaps"], found["suspects"]) == (200, [], [])
    assert found["columns"][1]["high"] == pytest.approx(frame["5Y"].max() / 100)


def test_planted_faults_are_found(frame, findings):
    frame.loc["2020-03-02":"2020-03-31", "1Y"] = 3.0
    frame.loc["2020-05-05", "5Y"] += 1
    frame.loc["2020-06-01":"2020-06-30", "10Y"] = np.nan
    found = findings(frame.drop(frame.loc["2020-08"].index))
    assert found["gaps"] == [
        "10Y has no quote between 2020-05-29 and 2020-07-01.",
        "No date between 2020-07-31 and 2020-09-01.",
    ]
    stale, spike = found["suspects"]
    assert stale.startswith("1Y may be stale") and "22 quotes" in stale
    assert spike.startswith("A fit sets aside 5Y on 2020-05-05")


def test_a_change_of_unit_is_a_suspect_and_a_warning(frame, findings, tmp_path):
    frame.loc["2020-06-01":] /= 100
    assert findings(frame)["suspects"][0].startswith("The unit may change on 2020-06-01: 1Y, 5Y, 10Y")
    with pytest.warns(UserWarning, match="unit may change"):
        bt.read_panel(tmp_path / "rates.csv", "zero")


def test_a_column_in_another_unit(frame, findings):
    frame["10Y"] /= 100
    assert findings(frame)["suspects"][0].startswith("5Y and 10Y may be in different units")


def test_text_shows_what_was_inferred_and_names_flags(frame, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "rates.csv")
    with pytest.raises(bt.DataError, match="Set --kind"):
        inspect(files=[path])
    inspect(files=[path], kind="par", columns=["1Y,10Y"])
    text = capsys.readouterr().out
    assert "200 business-daily dates x 2 columns" in text
    assert "Unit taken as percent" in text and "--unit overrides" in text
