"""CPU time of read_panel beside pandas.read_csv, which is told the layout and checks nothing.

Run: python benchmarks/reading.py
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesterm as bt

MATURITIES = [f"{years}Y" for years in range(1, 31)]


def seconds(call: Callable[[], object]) -> float:
    """The least CPU time of three calls."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def quotes(dates: int) -> pd.DataFrame:
    level = 5 + 2 * np.sin(np.arange(dates) / 500)[:, None]
    values = level + np.linspace(0, 2, 30) + 0.02 * np.random.default_rng(0).standard_normal((dates, 30))
    index = pd.date_range(end="2020-12-31", periods=dates, unit="s", name="date")
    return pd.DataFrame(values.round(4), index=index, columns=MATURITIES)


def wide(frame: pd.DataFrame, path: Path) -> Callable[[], pd.DataFrame]:
    frame.to_csv(path)
    return partial(pd.read_csv, path, index_col=0, parse_dates=True)


def european(frame: pd.DataFrame, path: Path) -> Callable[[], pd.DataFrame]:
    style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
    frame.to_csv(path, **style)
    return partial(pd.read_csv, path, index_col=0, parse_dates=True, **style)


def long(frame: pd.DataFrame, path: Path) -> Callable[[], pd.DataFrame]:
    frame.rename_axis(columns="tenor").stack().rename("rate").to_csv(path)
    return lambda: pd.read_csv(path, parse_dates=["date"]).pivot(index="date", columns="tenor", values="rate")


def main() -> None:
    print("| layout | dates x maturities | MB | read_panel, s | pandas, s |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rates.csv"
        for write, dates in ((wide, 15_000), (wide, 150_000), (european, 15_000), (long, 15_000)):
            peer = write(quotes(dates), path)
            ours = partial(bt.read_panel, path, "zero")
            np.testing.assert_allclose(100 * ours().values, peer()[MATURITIES], rtol=1e-12)
            size = path.stat().st_size / 1e6
            print(f"| {write.__name__} | {dates:,} x 30 | {size:.0f} | {seconds(ours):.2f} | {seconds(peer):.2f} |")


if __name__ == "__main__":
    main()
