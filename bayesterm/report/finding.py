"""One answer of a fit, as the report's first page takes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from matplotlib.axes import Axes

from bayesterm.numerics.types import Array, Indices


@dataclass(frozen=True, eq=False)
class Finding:
    """`draws` (draws, ...) in `unit`, under the posterior's draws `picks`.

    Findings of one `title` from several fits are stacked, so `plot` takes the draws to show. `headlines` gives the
    rows of the page's table, each as its place in a draw. `doubt` says why not to rely on it, if anything does. `rest`
    names what else is random in it, beside the parameters and the last date's state.
    """

    title: str
    caption: str
    unit: str
    draws: Array
    picks: Indices
    plot: Callable[[Axes, Array], object]
    headlines: Mapping[str, int | tuple[int, ...]]
    doubt: str = ""
    rest: str = ""
