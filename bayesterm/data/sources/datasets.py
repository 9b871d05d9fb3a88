"""Named data sets: one that is bundled, and publishers' curves that are downloaded once."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesterm.data.panel import Panel
from bayesterm.data.readers.read import read_panel
from bayesterm.data.sources.download import fetch, fetched_on

__all__ = ["load"]


def load(name: str, *, refresh: bool = False, timeout: float = 60.0, **options: Any) -> Panel:
    """The data set of that name.

    Downloads are kept in the folder named by BAYESTERM_DATA, or else in the user's cache.

    Parameters
    ----------
    name : str
        - "mcculloch-kwon": US zero yields at 531 month ends from 1946-12, 1M to 10Y, of McCulloch and Kwon (1993).
          Bundled.
        - "fed": the Federal Reserve's daily zero curve from 1961, of Gürkaynak, Sack and Wright (2007).
        - "treasury", "treasury:2024", "treasury:2020-2024": the US Treasury's daily par yields from 1990.
        - "fred:DGS2,DGS10": those series of FRED.
        - "ecb": the daily zero curve of AAA euro-area governments from 2004.
        - "jgb": Japanese government yields from 1974 to the end of last month.
    refresh : bool
        Whether to download again what may have changed. A past year that was cached unfinished always is.
    timeout : float
        Seconds to wait for a silent server.
    **options
        Arguments of `read_panel`, such as `maturities`.

    Returns
    -------
    Panel
        Decimals, of shape (dates, maturities).

    Examples
    --------
    >>> load("mcculloch-kwon", maturities=["3M", "10Y"]).values.shape
    (531, 2)
    """
    if str(name).strip().lower() == "mcculloch-kwon":
        panel = read_panel(Path(__file__).with_name("mcculloch-kwon.csv"), **options)
        return replace(panel, notes=("Month-end US zero yields of McCulloch and Kwon (1993).",))
    paths = list(fetch(name, refresh=refresh, timeout=timeout))
    panel = read_panel(paths, **options)
    return replace(panel, notes=(*panel.notes, f"Downloaded on {fetched_on(paths[-1])}; refresh=True updates it."))
