"""States that are read off the quotes, as in Takamizawa and Shoji (2003), and so are neither sampled nor integrated."""

from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.data.tenors import to_years
from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import DataError, SettingError
from bayesterm.inference.declaration import Declaration
from bayesterm.inference.statespace.space import Laplace, StateSpace
from bayesterm.numerics.types import Tensor


class ProxySpace(StateSpace):
    """The states are `recipe` (N, N) times the quotes of the columns `sources`. Only the other columns have errors."""

    exact = nearly_linear = False
    approximations = ()

    def __init__(self, declaration: Declaration, errors: str, panel: Panel) -> None:
        super().__init__(declaration, errors, panel)
        if self.errors.every_column:
            raise SettingError(f"With proxies, errors must not be {errors!r}: the proxies' own columns have none.")
        recipes = [(declaration.proxies or {}).get(factor, {}) for factor in declaration.factors]
        tenors = list(dict.fromkeys(tenor for recipe in recipes for tenor in recipe))
        self.recipe = np.array([[recipe.get(tenor, 0.0) for tenor in tenors] for recipe in recipes])
        if len(tenors) != self.factors or np.linalg.matrix_rank(self.recipe) < self.factors:
            raise SettingError("The proxies must give each factor, independently, from as many maturities as factors.")
        self.sources = [_source(panel, tenor, tenors) for tenor in tenors]
        priced = ~np.isin(np.arange(len(panel.columns)), self.sources)
        if not priced.any():
            raise DataError(f"{' and '.join(tenors)} give the proxies. Add other maturities for the model to price.")
        self.parameters = tuple(
            replace(p, support=np.where(priced, p.support, "zero")) if p.dims == ("column",) else p
            for p in self.parameters
        )
        self.seen = self.seen * priced[:, None]
        values = SimpleNamespace(**self.symbols | {"error_sd": self.values.error_sd * priced + ~priced})
        self.errors = replace(self.errors, values=values, seen=self.seen)

    @cached_property
    def path(self) -> Tensor:
        """The states (N, dates)."""
        path, dates = self.recipe @ self.panel.values.T[self.sources], self.panel.dates
        if len(missing := dates[np.isnan(path).any(axis=0)]):
            labels = " and ".join(self.panel.labels[j] for j in self.sources)
            raise DataError(f"The proxies need {labels} on every date, and {missing[0].date()} lacks one. Drop it.")
        for i in self.dynamics.positive:
            if path[i].min() <= 0:
                raise DataError(
                    f"The factor {self.declaration.factors[i]} must stay above zero, but its proxy is "
                    f"{path[i].min():.3%} on {dates[path[i].argmin()].date()}. Use latent states, or other dates."
                )
        return pt.as_tensor(path)

    def quotes(self, model_draws: ModelDraws, states: np.ndarray) -> np.ndarray:
        quotes = super().quotes(model_draws, states)
        quotes[..., self.sources] = states @ np.linalg.inv(self.recipe).T
        return quotes

    def _usual_states(self, dynamics: Diffusion) -> Tensor:
        return self.path

    def states_from_noise(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        return self.path, 0.0

    def laplace(self) -> Laplace:
        """This gives log p(quotes) exactly, those of the proxies included."""
        return Laplace(
            self.path, self.transition_terms(self.path), self.dates * np.linalg.slogdet(self.recipe)[1], None
        )

    @cached_property
    def given_other_dates(self) -> Tensor:
        """log p(y_t | y_−t, θ), (dates): the state's density between its neighbours, and that of the errors."""
        path, residuals = self.path, self.residuals(self.path)
        moves = self.transition_terms(path)
        bridges = self.law(self.steps[:-1] + self.steps[1:]).log_density(self.earlier(path)[:, :-1], path[:, 1:])
        states = moves + pt.concatenate([moves[1:] - bridges, [0.0]]) + np.linalg.slogdet(self.recipe)[1]
        return states + self.errors.given_others(residuals, residuals)


def _source(panel: Panel, tenor: str, tenors: list[str]) -> int:
    years = to_years(tenor)
    found = [j for j, c in enumerate(panel.columns) if c.kind in RATE_KINDS and abs(c.maturity - years) < 1e-6]
    if len(found) != 1:
        raise DataError(
            f"The proxies need one rate each at {' and '.join(tenors)}, but the panel has {len(found)} at {tenor}. "
            f"Its columns are {', '.join(panel.labels)}."
        )
    return found[0]
