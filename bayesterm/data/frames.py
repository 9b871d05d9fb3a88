"""Taking a pandas data frame apart into dates, numbers and column meanings."""

from numbers import Real

import numpy as np
import pandas as pd

from bayesterm.data.assemble import Options, Parts, assemble, check_size
from bayesterm.data.names import read_name
from bayesterm.data.publishers import Meaning
from bayesterm.errors import DataError


def frame_parts(frame: pd.DataFrame, options: Options) -> Parts:
    """The parts of a panel from a frame of dates x maturities."""
    check_size(*frame.shape)
    days = pd.DatetimeIndex(frame.index).to_numpy().astype("datetime64[D]")
    meanings = [Meaning(str(n), number=float(n)) if isinstance(n, Real) else read_name(str(n)) for n in frame.columns]
    for meaning in meanings:
        if not (meaning.maturity or meaning.number):
            raise DataError(f"The column name {meaning.name!r} is no maturity.")
    return assemble(days, frame.to_numpy(dtype=float, na_value=np.nan), meanings, options, from_file=False)
