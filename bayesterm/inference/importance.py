"""Importance weights: their smoothing, their reliability, and draws that are resampled by them."""

import numpy as np
from scipy.special import logsumexp

from bayesterm.numerics.types import Array, Indices

_HIGHEST_K = 0.7  # above it, no practical number of draws gives reliable weights
_EQUAL = 1e-9  # log ratios that differ by less are rounding errors, and have no tail to fit
_LEAST_DRAWS = 25  # the tail is a fifth of the draws, and ArviZ needs five to fit it


def good_k(draws: int) -> float:
    """The highest Pareto k at which that many draws give reliable weights (Vehtari and others, 2024)."""
    return min(1 - 1 / np.log10(draws), _HIGHEST_K)


def smoothed(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """ArviZ's Pareto-smoothed log weights, which sum to one, and their k: infinite if they cannot be smoothed."""
    from arviz_stats.base import array_stats

    possible, weights, k = np.isfinite(log_ratios), log_ratios.copy(), np.inf
    if not possible.any():
        return np.full(len(weights), -np.log(len(weights))), k
    if np.ptp(log_ratios) < _EQUAL:
        k = 0.0
    elif possible.sum() >= _LEAST_DRAWS:
        try:
            with np.errstate(all="ignore"):
                smooth, shape = array_stats.psislw(log_ratios[possible].max() - log_ratios[possible])
            if np.isfinite(smooth).all() and not np.isnan(shape):
                weights[possible], k = smooth, float(shape)
        except ValueError:
            pass
    return weights - logsumexp(weights), k


def resampled(log_weights: Array, rng: np.random.Generator) -> Indices:
    """For weights (chains, draws), the draw that takes each place, counted over chains and then draws.

    Each chain is resampled on its own, systematically and in order. Copies of a draw are then neighbours, so ESS and
    R-hat show what the resampling cost, also when it is repeated.
    """
    length, picks = log_weights.shape[1], []
    for chain, weights in enumerate(log_weights):
        edges = np.exp(weights - logsumexp(weights)).cumsum()[:-1]
        picks.append(chain * length + np.searchsorted(edges, (rng.random() + np.arange(length)) / length))
    return np.concatenate(picks)
