"""Named data sets."""

from importlib import resources

import pandas as pd

from bayesterm.data.columns import choose
from bayesterm.data.panel import Panel

__all__ = ["load"]


def load(name: str) -> Panel:
    """The data set of that name."""
    choose("The data set", name, ["mcculloch-kwon"])
    with (resources.files("bayesterm.data") / "mcculloch-kwon.csv").open() as file:
        return Panel.from_frame(pd.read_csv(file, comment="#", index_col=0, parse_dates=True), "zero", "percent")
