"""Errors that are correlated across columns."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.declaration import Parameter
from bayesterm.inference.measurement.base import LOG_TAU, Draws, ErrorModel, error_sd, projected, weighted_outer
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Array, Tensor


class Full(ErrorModel):
    """Normal errors, correlated across columns."""

    every_column = True
    parameters = (
        error_sd(),
        Parameter(
            "error_corr",
            "Correlation of the errors",
            {"dist": "LKJ", "eta": 2},
            "correlation",
            ("column", "other_column"),
        ),
    )

    @cached_property
    def _patterns(self) -> list[tuple[np.ndarray, Tensor, Tensor]]:
        """For each pattern of missing cells: its dates, its precision (M, M) and its normalising constant."""
        patterns, pattern_of = np.unique(self.seen.T, axis=0, return_inverse=True)
        sd, size, found = self.values.error_sd, len(self.seen), []
        for index, seen in enumerate(patterns):
            correlation = self.values.error_corr * np.outer(seen, seen) + np.diag(1 - seen)
            inverse, log_determinant = solve(correlation, np.diag(seen), size, size)
            constant = -log_determinant / 2 - pt.dot(pt.log(sd) + LOG_TAU / 2, seen)
            found.append((np.flatnonzero(pattern_of == index), inverse / pt.outer(sd, sd), constant))
        return found

    def _gather(self, blocks: list[Tensor]) -> Tensor:
        """One block a pattern, back in the order of the dates."""
        return pt.concatenate(blocks, axis=-1)[..., np.argsort(np.concatenate([p[0] for p in self._patterns]))]

    def by_date(self, residuals: Tensor) -> Tensor:
        return self._gather(
            [c - 0.5 * (pt.dot(w, residuals[:, at]) * residuals[:, at]).sum(axis=0) for at, w, c in self._patterns]
        )

    def information(self, loading: Tensor, targets: Tensor, residuals: Tensor) -> Information:
        if loading.ndim == 3:
            weighted = self._gather([pt.tensordot(w, loading[..., at], axes=1) for at, w, _ in self._patterns])
            return Information(weighted_outer(weighted, self.seen, loading), 0.0, projected(weighted, targets))
        scaled = [(at, pt.dot(loading.T, precision)) for at, precision, _ in self._patterns]
        diagonal = self._gather([pt.dot(s, loading)[:, :, None] * np.ones(len(at)) for at, s in scaled])
        return Information(diagonal, 0.0, self._gather([pt.dot(s, targets[:, at]) for at, s in scaled]))

    def draw(self, values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        sd = values["error_sd"][:, None]
        return sd * (self._independent_draw(values, periods, rng) / sd @ np.linalg.cholesky(values["error_corr"]).mT)
