"""Swap and par quotes with the states integrated out: the cost against zero yields, and the posterior against sampling.

    BAYESTERM_DATA=folder python benchmarks/swaps.py [CURVE ...]

Each curve is fitted three times by `afns-correlated` at default settings: as it is, as if its numbers were zero yields,
and with sampled states.
"""

import sys
import time

import numpy as np
import xarray as xr
from credibility import curve

import bayesterm as bt


def timed(panel: bt.Panel, states: str = "auto") -> tuple[bt.Fit, float]:
    began = time.process_time()
    fit = bt.models.get("afns-correlated").fit(panel, seed=1, states=states, progress=False)
    return fit, time.process_time() - began


def gaps(ours: xr.Dataset, theirs: xr.Dataset) -> str:
    """The widest gap between means, in standard deviations, and the range of the standard deviations' ratio."""
    mean, sd, their_mean, their_sd = (
        np.concatenate([array.values.ravel() for array in moment(("chain", "draw")).values()])
        for moment in (ours.mean, ours.std, theirs.mean, theirs.std)
    )
    free = their_sd > 0
    ratio = sd[free] / their_sd[free]
    return f"{(np.abs(mean - their_mean)[free] / their_sd[free]).max():.2f}; {ratio.min():.2f} to {ratio.max():.2f}"


def main() -> None:
    print("| curve | converged | CPU seconds | as zero yields | sampled | parameters | states | weights |")
    print("|---" * 8 + "|")
    for name in sys.argv[1:] or ("sofr", "h15"):
        panel = curve(name)
        zeros = bt.Panel.from_frame(panel.to_frame(), kind="zero", unit="decimal")
        fits, seconds = zip(timed(panel), timed(zeros), timed(panel, "sampled"), strict=True)
        ours, theirs = (fit.idata["posterior"].to_dataset() for fit in fits[::2])
        cells = [
            f"{name}, {len(panel)} × {len(panel.columns)}",
            f"{sum(fit.diagnostics.converged for fit in fits)} of 3",
            *(f"{spent:.0f}" for spent in seconds),
            gaps(ours.drop_vars("state"), theirs.drop_vars("state")),
            gaps(ours[["state"]], theirs[["state"]]),
            *(note.split("Those keep ")[1] for note in fits[0].diagnostics.notes if "Those keep " in note),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
