"""What the other parts ask of an error model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS, Column
from bayesterm.inference.declaration import Parameter, Reparameterisation, Values
from bayesterm.inference.statespace.kernels.system import LinearSystem
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.types import Array, Indices, Tensor

type Draws = Mapping[str, Array]
"""Each parameter's draws, along a first axis."""

LOG_TAU = np.log(2 * np.pi)

_SIZES = {"survey": 10.0, "macro": 4.0}

BIAS = Parameter(
    "error_bias", "Lasting bias of surveys in the long run", {"dist": "Normal", "mu": 0.0, "sigma": 0.005}, unit="bp"
)
"""Under any error model. Without it, every answer to a survey would count as new evidence on the long-run mean."""


@dataclass(frozen=True, eq=False)
class ErrorModel(ABC):
    """The law of the quotes' differences from the model's values.

    `values` holds the parameters as symbols. `seen` (columns, dates) is 1 where there is a quote, and `clock` (dates)
    counts the panel's usual steps. A missing quote is never filled in: its residual is zero and has no density.
    Methods that take tensors build graphs, on residuals (columns, dates). Those that take `Draws` work on arrays.
    """

    values: Values
    seen: Array
    clock: Array
    columns: tuple[Column, ...] = ()

    parameters: ClassVar[tuple[Parameter, ...]]
    """Among them is `error_sd`, by column."""
    gaussian: ClassVar[bool] = True
    """Whether the errors are jointly normal, so that Gaussian states can be integrated out."""
    autocorrelated: ClassVar[bool] = False
    """Whether one date's errors say something of the next date's."""
    loadings_by_date: ClassVar[bool] = False
    """Whether `information`, `marginal_loglik` and `smoothed_states` take a loading for each date too."""
    pool_shape: ClassVar[float] = 2.0
    """Of the inverse gamma law of `error_sd` around its pool's scale, in the default prior."""
    every_column: ClassVar[bool] = False
    """Whether the law ties the columns together, so that none can be without an error."""

    def parameters_at(self, period: float, half_lives: Mapping[str, float]) -> tuple[Parameter, ...]:
        """`parameters`, with default priors for dates that are usually `period` years apart.

        `half_lives` are the years beyond which the model wants the errors of some kinds of quote not to last.
        """
        return self.parameters

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of any dimensions that only this model's parameters have."""
        return {}

    @property
    def reparameterisations(self) -> tuple[Reparameterisation, ...]:
        """Coordinates in which to sample the parameters."""
        return ()

    def _pool(self, column: Column) -> tuple[str, str]:
        return ("rate", "") if column.kind in RATE_KINDS else (column.kind, column.quote or "")

    @cached_property
    def pools(self) -> tuple[Indices, Array]:
        """Each column's pool, whose `error_sd` share a scale in the default prior; each pool's size beside a rate's."""
        names = [self._pool(column) for column in self.columns]
        pools = list(dict.fromkeys(names))
        sizes = [20.0 if quote == "black_vol" else _SIZES.get(kind, 1.0) for kind, quote in pools]
        return np.array([pools.index(name) for name in names]), np.array(sizes)

    @abstractmethod
    def by_date(self, residuals: Tensor) -> Tensor:
        """Terms (dates) that add up to the log density."""

    @abstractmethod
    def information(self, loading: Tensor, targets: Tensor, residuals: Tensor) -> Information:
        """The Gaussian information on x in targets = loading·x + errors.

        For errors of precision W and the loading H, it is Λ = HᵀWH and h = HᵀW·targets. Errors that are not normal
        take W at `residuals`, a guess at their values.
        """

    @abstractmethod
    def draw(self, values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        """Errors (draws, dates, columns) for dates that lie `periods` (dates − 1) usual steps apart."""

    def given_others(self, residuals: Tensor, others: Tensor) -> Tensor:
        """The log density (dates) of each date's residuals, given that those of all other dates are `others`."""
        return self.by_date(residuals)

    def information_given_others(self, loading: Tensor, targets: Tensor, others: Tensor) -> Information:
        """The information on each date's x alone, given that the residuals of all other dates are `others`."""
        return self.information(loading, targets, others)

    def marginal_loglik(self, system: LinearSystem) -> Tensor | None:
        """log p(quotes) of a linear Gaussian model, if `information` gives it less exactly or more slowly."""
        return None

    def smoothed_states(self, system: LinearSystem, noise: Tensor) -> Tensor | None:
        """Likewise, the posterior draw of its states (N, dates) for standard normal noise."""
        return None

    @property
    def step_correlation(self) -> Tensor:
        """`autocorrelation` over one usual step as a graph, (columns)."""
        return pt.zeros(len(self.seen))

    def autocorrelation(self, values: Draws, periods: Array | float) -> Array:
        """The correlation (draws, columns) of an error with the one so many usual steps before it."""
        return np.zeros_like(values["error_sd"]) ** periods

    @property
    def innovations(self) -> "type[ErrorModel]":
        """The law of what earlier errors do not predict of a date's, with `error_sd` as its scale."""
        return type(self)

    def normal_scales(self, values: Draws, rng: np.random.Generator) -> Array | float:
        """A factor on `error_sd` for each draw (draws, 1), given which an error is normal."""
        return 1.0

    @staticmethod
    def _independent_information(loading: Tensor, targets: Tensor, weights: Tensor) -> Information:
        """`information` for independent errors, whose precisions are the `weights` (columns, dates)."""
        return Information(weighted_outer(loading, weights), 0.0, projected(loading, weights * targets))

    @staticmethod
    def _independent_draw(values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        """`draw` for independent normal errors."""
        sd = values["error_sd"][:, None]
        return sd * rng.standard_normal((len(sd), len(periods) + 1, sd.shape[-1]))


def error_sd(meaning: str = "Standard deviation of the measurement error") -> Parameter:
    """Its default prior is hierarchical: `priors/density.py` makes "Pooled" an inverse gamma with a shared scale."""
    return Parameter("error_sd", meaning, {"dist": "Pooled", "least_scale": 1e-4}, "positive", ("column",), "bp")


def weighted_outer(loading: Tensor, weights: Tensor, other: Tensor | None = None) -> Tensor:
    """Σ over columns of weight·h·gᵀ, (N, N, dates), for loadings h and g, (M, N) or (M, N, dates). By default g = h."""
    other = loading if other is None else other
    if loading.ndim == 3:
        return ((loading * weights[:, None])[:, :, None] * other[:, None]).sum(axis=0)
    return pt.tensordot(loading[:, :, None] * other[:, None, :], weights, axes=(0, 0))


def projected(loading: Tensor, scores: Tensor) -> Tensor:
    """Σ over columns of score·h, (N, dates)."""
    return (loading * scores[:, None]).sum(axis=0) if loading.ndim == 3 else pt.dot(loading.T, scores)
