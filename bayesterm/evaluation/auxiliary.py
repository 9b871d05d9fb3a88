"""The auxiliary model of Dai and Singleton (2000), and its scores: a VAR(1), ARCH(2) scales, a Hermite density.

With ε_t = y_t − ψ·(1, y_t−1) and z_t = R_t⁻¹ε_t, the density is (ε₀ + h(z)²)·n(z)/|R_t|, normalised. R_t is upper
triangular, and its diagonal is linear in the two latest |ε|. h is 1 plus a quartic in each z. The parameters here are
their A, ψ and τ, rescaled within each group by the least-squares VAR, and with orthonormal Hermite polynomials.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

_LAGS, _DEGREE, _EPSILON, _SMOOTH = 2, 4, 0.01, 0.1
LEAST_DATES = 100


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """For series (draws, dates, n), of which the `rows` follow three complete dates."""

    rows: np.ndarray
    centre: np.ndarray
    whitening: np.ndarray
    var: np.ndarray
    root: np.ndarray

    @classmethod
    def around(cls, series: np.ndarray) -> "Auxiliary | None":
        """The least-squares VAR of observed series (dates, n). None if they are too short, or move as one."""
        complete = np.isfinite(series).all(axis=1)
        rows = np.flatnonzero(np.convolve(complete, np.ones(2 + _LAGS))[: len(series)] == 2 + _LAGS)
        if len(rows) < LEAST_DATES or np.linalg.matrix_rank(series[rows] - series[rows - 1], 1e-7) < series.shape[1]:
            return None
        centre = series[rows - 1].mean(axis=0)
        whitening = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(series[rows - 1].T)))).T
        design = np.column_stack([np.ones(len(rows)), (series[rows - 1] - centre) @ whitening])
        var = np.linalg.lstsq(design, series[rows])[0]
        spread = np.atleast_2d(np.cov((series[rows] - design @ var).T))
        return cls(rows, centre, whitening, var, np.linalg.cholesky(spread[::-1, ::-1])[::-1, ::-1])

    @property
    def groups(self) -> np.ndarray:
        """Each parameter's group."""
        n = len(self.root)
        return np.repeat(["A", "psi", "tau"], [_DEGREE * n, (1 + n) * n, n * (n + 1) // 2 + _LAGS * n])

    def log_density(self, point: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row: the log density (draws, rows) up to a constant, and its gradient (draws, rows, parameters)."""
        n, upper, root_diagonal = len(self.root), np.triu_indices(len(self.root)), np.diag(self.root)
        a, psi, constant, arch = np.split(point, np.cumsum([_DEGREE * n, (1 + n) * n, len(upper[0])]))
        a, arch, at = a.reshape(_DEGREE, n), arch.reshape(_LAGS, n), self.rows - np.arange(1 + _LAGS)[:, None]
        design = np.insert((series[:, at - 1] - self.centre) @ self.whitening, 0, 1.0, axis=-1)
        errors = series[:, at] - design @ (self.var + psi.reshape(1 + n, n) @ self.root.T)
        sd, matrix = np.linalg.norm(self.root, axis=1), np.zeros((n, n))
        sizes, matrix[upper] = np.hypot(errors[:, 1:] / sd, _SMOOTH), constant
        off = np.triu(self.root + root_diagonal[:, None] * matrix, 1)
        scales = root_diagonal * (np.diag(matrix) + (arch[:, None] * sizes).sum(axis=1))
        z, by_error = np.zeros((2, *scales.shape))
        for i in reversed(range(n)):  # z = R⁻¹ε
            z[..., i] = (errors[:, 0, :, i] - z @ off[i]) / scales[..., i]
        basis = np.stack([np.ones_like(z), z, (z**2 - 1) / 2**0.5, z * (z**2 - 3) / 6**0.5], axis=-2)
        terms = np.concatenate([basis[..., 1:, :], ((z**2 * (z**2 - 6) + 3) / 24**0.5)[..., None, :]], axis=-2)
        h, total = 1 + (a * terms).sum(axis=(-2, -1)), _EPSILON + 1 + (a**2).sum()
        # log p = log(ε₀ + h²) − log(ε₀ + 1 + Σa²) − ½ zᵀz − log |R|, and Hermite's H′ₖ = √k·Hₖ₋₁
        value = np.log((_EPSILON + h**2) / total) - (z**2 / 2 + np.log(scales)).sum(axis=-1)

        by_h = (2 * h / (_EPSILON + h**2))[..., None]
        by_z = by_h * (a * np.sqrt(np.arange(1, 1 + _DEGREE))[:, None] * basis).sum(axis=-2) - z
        for i in range(n):  # ∂/∂ε = R⁻ᵀ·∂/∂z, and then ∂/∂R = −(∂/∂ε)·zᵀ − diag(1/R)
            by_error[..., i] = (by_z[..., i] - by_error @ off[:, i]) / scales[..., i]
        by_matrix = -root_diagonal[:, None] * (by_error[..., None] * z[..., None, :] + np.eye(n) / scales[..., None])
        by_scale = np.diagonal(by_matrix, axis1=-2, axis2=-1)[:, None]
        by_lagged = by_scale * arch[:, None] * errors[:, 1:] / (sizes * sd**2)
        by_errors = np.concatenate([by_error[:, None], by_lagged], axis=1)
        by_psi = -np.einsum("dltk,dltn->dtkn", design, by_errors @ self.root)
        by_a, by_arch = by_h[..., None] * terms - 2 * a / total, (by_scale * sizes).swapaxes(1, 2)
        parts = [by_a, by_psi, by_matrix[..., *upper], by_arch]
        return value, np.concatenate([part.reshape(*value.shape, -1) for part in parts], axis=-1)

    def estimate(self, series: np.ndarray) -> np.ndarray:
        """The maximum-likelihood point for observed series (dates, n), from the Gaussian VAR."""
        n, rest = len(self.root), int((self.groups != "tau").sum())
        diagonal = np.equal(*np.triu_indices(n))
        start = np.r_[np.zeros(rest), 0.8 * diagonal, np.full(_LAGS * n, 0.1)]
        least = np.r_[np.full(rest, -np.inf), np.where(diagonal, 0.05, -np.inf), np.zeros(_LAGS * n)]

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.log_density(point, series[None])
            return -value.mean(), -gradient[0].mean(axis=0)

        bounds = [(low, np.inf) for low in least]
        return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 300}).x

    def t_ratios(self, point: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Each score's mean over its standard error, (draws, parameters)."""
        scores = self.log_density(point, series)[1]
        return scores.mean(axis=1) / scores.std(axis=1) * np.sqrt(len(self.rows))
