"""The arbitrage-free Nelson-Siegel model with a lower bound on its short rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesterm.data.columns import CREDIT_KINDS, OPTION_KINDS, RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.data.periods import DateLike, span
from bayesterm.dynamics.composed import Composed
from bayesterm.dynamics.shadow.bound import BoundPath, bounded
from bayesterm.errors import DataError, SettingError, warn
from bayesterm.inference.declaration import Declaration, Parameter, Values
from bayesterm.inference.statespace.shadow.accuracy import remark
from bayesterm.models.defaults import normal
from bayesterm.models.gaussian.nelson_siegel import AFNS

if TYPE_CHECKING:
    from bayesterm.inference.statespace.space import StateSpace

type Steps = tuple[tuple[str, float], ...]
"""(day, level) in the order of the days."""

ESTIMATED = "estimated"
_BOUND = Parameter("lower_bound", "Lower bound of the short rate", normal(0, 0.005), unit="rate")
_FARTHEST, _WELL_BELOW = 0.03, 0.001
_FORMS = 'a decimal such as -0.005, "estimated", or levels by date such as {"2009-01-01": 0.0, "2014-06-11": -0.001}'


@dataclass(frozen=True, kw_only=True)
class ShadowAFNS(AFNS):
    """The shadow-rate AFNS model of Christensen and Rudebusch (2015): "shadow-afns".

    It has the factors, parameters and dynamics of `AFNS`. Their level + slope is the shadow rate, and the short rate is
    the larger of that and a bound, as in Black (1995). Yields come from the approximation of Krippner (2013), whose
    error each fit measures and puts in its diagnostics.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    correlated
        As for `AFNS`, but true by default.
    lower_bound
        A continuously compounded rate, as a decimal; or "estimated", for the parameter `lower_bound`; or a mapping or
        a pandas Series from dates to such rates. Each of those holds from its date on, and the first also before. On
        any date the bound is expected to stay where it is.

    Examples
    --------
    >>> model = bt.models.get("shadow-afns", lower_bound=-0.005)
    >>> known = model.at(decay=0.5, theta=[0.04, -0.02, 0], kappa=[0.1, 0.4, 1], sigma=0.01)
    >>> known.curve(["3M", "10Y"], state=[0.02, -0.04, 0]).round(4)
    array([-0.005 ,  0.0144])
    """

    correlated: bool = True
    lower_bound: float | str | Mapping[DateLike, float] | pd.Series | Sequence[tuple[DateLike, float]] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lower_bound", _checked(self.lower_bound))

    @property
    def name(self) -> str:
        return "shadow-afns" if type(self) is ShadowAFNS else type(self).__name__.lower()

    def declare(self) -> Declaration:
        gaussian, estimated = super().declare(), self.lower_bound == ESTIMATED

        def dynamics(p: Values) -> Composed:
            if estimated:
                return bounded(self._dynamics(p), p.lower_bound)
            path = self._path
            return bounded(self._dynamics(p), path.levels[-1:], path if len(path.levels) > 1 else None)

        parameters = (*gaussian.parameters, *[_BOUND] * estimated)
        return replace(gaussian, parameters=parameters, dynamics=dynamics, remarks=lambda draws: [remark(draws)])

    @property
    def _path(self) -> BoundPath:
        """A constant bound is a path of one step."""
        steps = self.lower_bound if isinstance(self.lower_bound, tuple) else (("1900", self.lower_bound),)
        days, levels = zip(*steps, strict=True)
        return BoundPath(np.array(days, "datetime64[D]"), np.array(levels))

    def _space(self, panel: Panel, to_fit: bool = False) -> "StateSpace":
        space = super()._space(panel, to_fit)
        if to_fit:
            _check_kinds(panel)
            if self.lower_bound != ESTIMATED:
                _warn_if_below(panel, self._path.on(panel.dates))
        return space


def _checked(given: object) -> float | str | Steps:
    """In a form that JSON keeps."""
    if isinstance(given, str) and given.strip().lower() in (ESTIMATED, "estimate"):
        return ESTIMATED
    if isinstance(given, Real):
        return _level(given)
    pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else given
    if not (isinstance(pairs, list | tuple) and pairs and all(np.shape(np.array(p, object)) == (2,) for p in pairs)):
        raise SettingError(f"lower_bound is {_FORMS}; not {given!r}.")
    steps = sorted((str(span(day)[0].date()), _level(level)) for day, level in pairs)
    if twice := [a[0] for a, b in zip(steps, steps[1:], strict=False) if a[0] == b[0]]:
        raise SettingError(f"lower_bound has two levels from {twice[0]} on. Keep one.")
    return tuple(step for k, step in enumerate(steps) if not k or step[1] != steps[k - 1][1])


def _level(given: object) -> float:
    if not isinstance(given, Real) or isinstance(given, bool) or not np.isfinite(level := float(given)):
        raise SettingError(f"A level of lower_bound must be a finite number, not {given!r}. It is {_FORMS}.")
    text = f"lower_bound is a decimal, so {level:g} is {level:.0%}. For {level:g}%, give {level / 100:g}."
    if level > _FARTHEST:
        raise SettingError(text)
    if level < -_FARTHEST:
        warn(text)
    return level


def _check_kinds(panel: Panel) -> None:
    kinds = {column.kind for column in panel.columns}
    if kinds & {*OPTION_KINDS, *CREDIT_KINDS} or not kinds & set(RATE_KINDS):
        raise DataError(
            "shadow-afns is fitted to zero, par, swap or deposit rates, and to no option or credit quote. Select those "
            "columns. The fit then prices options by simulation."
        )


def _warn_if_below(panel: Panel, levels: np.ndarray) -> None:
    rates = [column.kind in RATE_KINDS for column in panel.columns]
    depths = np.nan_to_num(levels[:, None] - panel.values[:, rates]).max(axis=1)
    if (below := depths > _WELL_BELOW).any():
        warn(
            f"On {below.sum():,} dates a rate lies over {1e4 * _WELL_BELOW:.0f} bp below lower_bound, and on "
            f"{panel.dates[depths.argmax()].date()} by {1e4 * depths.max():.0f} bp. The model cannot follow it there. "
            'Give a lower bound, or "estimated"; bt.models.recommend(panel) finds one.'
        )
