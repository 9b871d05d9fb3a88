"""What a forecast or a scenario set is asked for, by a fit and by known parameters alike."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesterm.data.columns import choose
from bayesterm.data.panel import Panel
from bayesterm.data.tenors import to_label
from bayesterm.errors import SettingError
from bayesterm.fit.arguments import (
    Convention,
    GivenRates,
    Tenor,
    Tenors,
    as_list,
    count,
    seed_or_random,
)
from bayesterm.fit.base import ModelLike

if TYPE_CHECKING:
    from bayesterm.forecast.observables import Observable
    from bayesterm.forecast.origin import Origin
    from bayesterm.forecast.scenarios import Scenarios


class Request:
    """The arguments that say what to read off the paths, and what the paths must meet."""

    def __init__(
        self,
        origin: "Origin",
        panel: Panel | None,
        maturities: Tenors | None,
        kind: str | None,
        conventions: Mapping[str, Convention],
        given: GivenRates | None = None,
    ) -> None:
        from bayesterm.forecast.conditioning import ConditioningPath
        from bayesterm.forecast.observables import of_curve_and_macro

        wanted = np.unique(panel._quotes.maturities) if panel is not None and maturities is None else maturities
        if wanted is None:
            raise SettingError("Give the maturities, such as ['1Y', '10Y'].")
        self.origin, self.own = origin, maturities is None and kind is None and not conventions

        def read(names: Tenors) -> "tuple[Observable, list[int]]":
            if self.own and panel:
                if len(columns := panel.select(names).columns) != len(as_list(names)):
                    raise SettingError(f"Name each column once, by its label: {', '.join(panel.labels)}.")
                return origin.quotes, [panel.columns.index(column) for column in columns]
            curve = of_curve_and_macro(origin.model_draws, as_list(names), kind or "zero", **conventions)
            return curve, list(range(len(curve.labels)))

        self._every = origin.quotes if self.own else read(wanted)[0]
        surveys = [j for j, column in enumerate(origin.columns) if self.own and column.kind == "survey"]
        self._shown = [j for j in range(len(self._every.labels)) if j not in surveys]
        self.observable = self._every.take(self._shown)
        self.conditioning = None if given is None else ConditioningPath.read(given, read)

    def forecast(
        self, horizons: Tenors, errors: bool | None, seed: int | None, labelled: Callable[..., xr.DataArray]
    ) -> xr.DataArray:
        from bayesterm.forecast.predictive import forecast, horizon_list

        times = horizon_list(horizons)
        if errors and not self.own:
            raise SettingError("Only the panel's own quotes have measurement errors. Leave out maturities and kind.")
        noisy = self.own and not self.conditioning if errors is None else errors
        values = forecast(
            self.origin,
            times,
            self._every,
            np.random.default_rng([seed_or_random(seed), 7, 7]),
            noisy,
            self.conditioning,
        )[..., self._shown]
        return self.by_horizon(values, times, self.observable.name, labelled)

    def by_horizon(
        self, values: np.ndarray, times: np.ndarray, name: str, labelled: Callable[..., xr.DataArray]
    ) -> xr.DataArray:
        result = labelled(values, name, horizon=list(map(to_label, times)), maturity=self.observable.labels)
        return result.assign_coords(time=("horizon", times), years=("maturity", self.observable.years))

    def scenarios(
        self,
        model: ModelLike,
        horizon: Tenor,
        step: Tenor,
        paths: int,
        measure: str,
        out: str | os.PathLike[str] | None,
        seed: int | None,
    ) -> xr.Dataset:
        from bayesterm.forecast import scenario_files

        made = self.scenario_set(model, horizon, step, paths, measure, seed)
        return made.in_memory() if out is None else scenario_files.write(made, out)

    def scenario_set(
        self, model: ModelLike, horizon: Tenor, step: Tenor, paths: int, measure: str, seed: int | None
    ) -> "Scenarios":
        from bayesterm.forecast.predictive import horizon_list
        from bayesterm.forecast.scenarios import Scenarios, time_grid

        times, under = time_grid(*horizon_list([horizon, step])), choose("measure", measure, ("P", "Q"))
        draws = np.arange(count("paths", paths, 100_000_000)) * len(self.origin) // paths
        factors, stated = model._declaration.factors, self.conditioning
        return Scenarios(self.origin, draws, times, self.observable, factors, under, seed_or_random(seed), stated)  # type: ignore[arg-type]
