"""How closely scenario sets under Q reprice the curve, and how often a right set fails its martingale test.

Usage: python -m benchmarks.martingale fits FIT.nc ...   20,000 paths of each saved fit, from several seeds
       python -m benchmarks.martingale chance            1,000 paths at known parameters, from many seeds
       python -m benchmarks.martingale bonds FIT.nc      the bonds on the paths of a fit with a lower bound
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import bayesterm as bt
from tests.support import TRUTH

_SEEDS, _MANY_SEEDS = 12, 100
_KNOWN = {
    "vasicek": (TRUTH["vasicek"], [0.04]),
    "afns": (TRUTH["afns"], [0.05, -0.02, 0]),
    "medova": (TRUTH["medova"], [0.05, -0.02, 0.01]),
    "cir2": (TRUTH["cir2"], [0.04, 0.09]),
    "shadow-afns": (TRUTH["afns-correlated"], [0.02, -0.035, -0.03]),
}


def fits(*files: str) -> None:
    """The mean discount factor against the mean of `curve`, in percent."""
    for file in files:
        fit, errors, se, failed, began = bt.load(file), [], [], 0, time.process_time()
        curve = fit.curve([30, 50], kind="discount").mean(("chain", "draw")).values
        for seed in range(_SEEDS):
            made = fit.scenarios(50, 10, 20_000, maturities=1, measure="Q", seed=seed).sel(time=[30, 50])
            errors.append(100 * (made["discount"].mean("path").values / curve - 1))
            se.append(100 * made["martingale_se"].values)
            failed += made.attrs["martingale_test"] == "failed"
        rms, usual = (np.sqrt(np.square(part).mean(axis=0)).round(2) for part in (errors, se))
        print(
            f"{Path(file).stem}, at 30 and 50 years: root mean square {rms}, worst {np.abs(errors).max(0).round(2)}, "
            f"standard error {usual}; {failed} of {_SEEDS} fail; {(time.process_time() - began) / _SEEDS:.1f} s a set",
            flush=True,
        )


def chance() -> None:
    for name, (parameters, state) in _KNOWN.items():
        fixed = bt.models.get(name).at(**parameters)
        sets = (
            fixed.scenarios(50, 0.5, 1000, state=state, maturities=1, measure="Q", seed=k) for k in range(_MANY_SEEDS)
        )
        print(f"{name}: {sum(made.attrs['martingale_test'] == 'failed' for made in sets)} of {_MANY_SEEDS}", flush=True)


def bonds(file: str) -> None:
    """A bond's yield on the paths less that of what they go on to discount, in bp: over all, and by fifths of yield."""
    tenors = (2, 10, 30)
    made = bt.load(file).scenarios(60, 2, 100_000, maturities=tenors, measure="Q")
    discount = made["discount"]
    for start in (2, 10, 30):
        for j, tenor in enumerate(tenors):
            yields = made["rate"].sel(time=start).values[:, j]
            held, paid = (
                discount.sel(time=start).values * np.exp(-tenor * yields),
                discount.sel(time=start + tenor).values,
            )
            groups = [slice(None), *np.array_split(np.argsort(yields, kind="stable"), 5)]
            errors = np.array([1e4 * np.log(paid[rows].sum() / held[rows].sum()) / tenor for rows in groups])
            print(f"{tenor}-year bond after {start} years: {errors[0]:.1f}, by fifths {errors[1:].round(1)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bt.MartingaleWarning)
    {"fits": fits, "chance": chance, "bonds": bonds}[sys.argv[1]](*sys.argv[2:])
