"""The real panels of the studies. BAYESTERM_DATA names the folder of the publishers' files."""

import os
from functools import cache
from pathlib import Path

import bayesterm as bt

SPECIFICATIONS = Path(__file__).parent.parent / "models"


@cache
def panel(name: str) -> bt.Panel:
    if name == "bundled":
        return bt.datasets.load("mcculloch-kwon")
    if name in ("fed", "swaps"):
        file = "ohnishi-sim-afns.toml" if name == "fed" else "jagannathan-kaplin-sun-cir3.toml"
        return bt.read_specification(SPECIFICATIONS / file).panel
    folder = Path(os.environ["BAYESTERM_DATA"])
    if name == "japan":
        daily = bt.read_panel(folder / "jgb/jgbcm_all.csv").select([1, 2, 3, 5, 7, 10]).between("1999", "2012")
    else:
        daily = bt.read_panel(sorted(folder.glob("fred/D[SE]*"))).select([0.25, 2, 3, 5, 7, 10]).between("2008", "2016")
    return daily.resample("weekly", day="wednesday")
