"""Publishers' files, as downloaded."""

import bayesterm as bt


def test_swaps_and_deposits_share_a_panel(data_dir):
    panel = bt.read_panel(data_dir / "h15/swaps.csv")
    assert [column.kind for column in panel.columns] == 3 * ["deposit"] + 8 * ["swap"]
    assert panel.columns[0].day_count == "ACT/360"


def test_svensson_parameters_give_the_published_yields(data_dir):
    ours = bt.read_panel(data_dir / "gsw/GSW_CurveParam.xls", maturities=[1, "5Y"]).between("1975", "2005")
    published = bt.read_panel(data_dir / "gsw/FED-SVENY.csv").select([1, 5]).between("1975", "2005")
    assert (ours.to_frame() - published.to_frame()).abs().median().max() < 1e-6


def test_the_bundled_data_set():
    panel = bt.datasets.load("mcculloch-kwon")
    assert panel.values.shape == (531, 10)
    assert panel.values[0, 0] == 0.00325
