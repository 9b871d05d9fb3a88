"""The CPU time of results on the day's curve, as a multiple of that with `matched=False`.

    python -m benchmarks.day_curve FIT.nc...

Each call is timed as the first of its kind on a fit, and as a repeat.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import bayesterm as bt
from benchmarks.pricing import print_table

BOOK = {bt.Swap(10, 0.035): -5e7, bt.Swap(30, 0.04): 1e7, bt.Bond(7, 0.04): 2e7}
CALLS: dict[str, Callable[..., object]] = {
    "`curve`, all dates": lambda fit, **on: fit.curve([2, 10, 30], date="all", **on),
    "`book` of swaps and bonds": lambda fit, **on: fit.book(BOOK, **on),
    "`price` of a cap and a swaption": lambda fit, **on: fit.price([bt.Cap(5), bt.Swaption(2, 10)], **on),
    "`term_premium`": lambda fit, **on: fit.term_premium(10, **on),
    "`forecast`": lambda fit, **on: fit.forecast(["1M", "1Y"], [2, 10], **on),
    "`scenarios`, 30 years under P": lambda fit, **on: fit.scenarios("30Y", **on),
    "`scenarios`, 30 years under Q": lambda fit, **on: fit.scenarios("30Y", measure="Q", **on),
}


def seconds(path: Path, call: Callable[..., object], matched: bool | None) -> np.ndarray:
    """Of a first and a second call: the least of three tries. Loading the fit and its states is not counted."""
    tries = []
    for _ in range(3):
        fit, clock = bt.load(path), []
        fit.curve(1, matched=False)
        for _ in range(2):
            start = time.process_time()
            call(fit, matched=matched)
            clock.append(time.process_time() - start)
        tries.append(clock)
    return np.min(tries, axis=0)


def main(paths: list[Path]) -> None:
    warnings.simplefilter("ignore")
    rows = []
    for name, call in CALLS.items():
        pairs = [(seconds(path, call, None), seconds(path, call, False)) for path in paths]
        rows.append([name, *("{:.2f} s; {:.2f}, {:.2f}".format(ours[0], *ours / own) for ours, own in pairs)])
    print_table(["", *(path.stem for path in paths)], rows)


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
