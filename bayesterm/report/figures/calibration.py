"""The rank plot of a calibration study."""

import numpy as np
from matplotlib.axes import Axes

from bayesterm.evaluation.calibration import GRID, Calibration
from bayesterm.report.figures.canvas import BLUE, GREY, ORANGE, AxesLike, grid, literal


def ranks(study: Calibration, axes: AxesLike = None) -> Axes:
    (ax,), levels = grid(1, height=3.4, axes=axes), np.r_[0, GRID, 1]

    def excess(counts: np.ndarray) -> np.ndarray:
        return np.pad(counts / len(study.ranks) - GRID, 1)

    ax.fill_between(levels, *map(excess, study._band()), color=GREY, alpha=0.25, linewidth=0, label="95% band")
    for (name, within), counts in zip(study.summary()["within_band"].items(), study._counts, strict=True):
        style = {"color": BLUE, "alpha": 0.5} if within else {"color": ORANGE, "label": literal(name)}
        ax.plot(levels, excess(counts), linewidth=1, **style)
    ax.set(xlabel="rank, as a fraction", ylabel="share of ranks below, less that fraction", xlim=(0, 1))
    ax.legend(fontsize=8)
    return ax
