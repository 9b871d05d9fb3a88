"""The real panels of the studies. BAYESTERM_DATA names the folder of the publishers' files."""

import os
from functools import cache
from pathlib import Path

import bayesterm as bt

SPECIFICATIONS = Path(__file__).parent.parent / "models"
_SPECIFIED = {"swaps": "jagannathan-kaplin-sun-cir3.toml", "swaps-2000-2007": "dai-singleton.toml"}


@cache
def panel(name: str) -> bt.Panel:
    if name in _SPECIFIED:
        return bt.read_specification(SPECIFICATIONS / _SPECIFIED[name]).panel
    folder = Path(os.environ["BAYESTERM_DATA"])
    if name == "japan":
        daily = bt.read_panel(folder / "jgb/jgbcm_all.csv").select([1, 2, 3, 5, 7, 10]).between("1999", "2012")
    else:
        daily = bt.read_panel(sorted(folder.glob("fred/DSWP*"))).select([2, 3, 5, 7, 10, 30]).between("2004", "2009")
    return daily.resample("weekly", day="wednesday")
