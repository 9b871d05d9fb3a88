"""What all plots share: their axes, colours and bands."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesterm.errors import SettingError

type AxesLike = Axes | Sequence[Axes] | np.ndarray | None
"""The axes to draw on, or None for a new figure."""

BLUE, ORANGE, GREY, INK = "#1f5fa8", "#c8561b", "#8b949e", "#1f2328"
COLOURS = (BLUE, ORANGE, "#1a8a6a", "#9a4fa3", "#b08900", "#57606a")
WIDTH = 9.6

_STYLE: dict[Any, Any] = {"font.size": 9, "axes.titlesize": 9.5, "legend.frameon": False, "text.usetex": False}
_in_report = ContextVar("in_report", default=False)


@contextmanager
def report_style() -> Iterator[None]:
    """Inside, figures have the report's look whatever the user's settings, and pyplot does not learn of them."""
    token = _in_report.set(True)
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if not key.startswith("backend")}
    try:
        with mpl.rc_context(defaults | _STYLE):
            yield
    finally:
        _in_report.reset(token)


def grid(
    count: int = 1, across: int = 1, height: float = 3.0, axes: AxesLike = None, width: float = WIDTH, **sharing: bool
) -> np.ndarray:
    """A flat array of `count` axes: those given, or those of a new figure with rows of that height in inches."""
    if axes is not None:
        if len(given := np.asarray(axes).ravel()) < count:
            raise SettingError(f"This plot needs {count} axes, and was given {len(given)}.")
        return given[:count]
    rows = -(-count // across)
    if _in_report.get():
        figure = Figure((width, rows * height), layout="tight")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, rows * height), layout="tight")
    made = np.empty(count, dtype=object)
    for place in range(count):
        shared = {key: made[0] for key, wanted in sharing.items() if wanted and place}
        made[place] = figure.add_subplot(rows, across, place + 1, **shared)
        made[place].spines[["top", "right"]].set_visible(False)
    return made


def time_series_grid(count: int, axes: AxesLike) -> np.ndarray:
    """One under the other, with their dates shared."""
    return grid(count, 1, 1.7 if count > 1 else 2.6, axes, sharex=True)


def band(ax: Axes, x: ArrayLike, draws: np.ndarray, colour: str = BLUE, label: str | None = None) -> None:
    """The median of draws (draws, len(x)), within their central 90%."""
    lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    if len(median) == 1:
        ax.errorbar(x, median, [median - lower, upper - median], fmt="_", color=colour, markersize=10, label=label)
        return
    ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, median, color=colour, linewidth=1.1, label=label)


def date_axis(ax: Axes) -> None:
    """Short date labels that do not run into each other, and no margin."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    locator = AutoDateLocator(minticks=3, maxticks=9 if inches > 4 else 7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.margins(x=0)


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not take for a formula."""
    return str(text).replace("$", r"\$")
