"""Draws from a weighted mixture of posteriors (Yao and others, 2018)."""

from collections.abc import Sequence

import numpy as np

from bayesterm.numerics.types import Array, Indices


def mixture(draws: Sequence[Array], weights: Sequence[float], count: int) -> tuple[Array, Indices]:
    """`count` rows of the arrays (draws, ...), and the array that each row is from. The weights add up to one.

    Each array gives its weight's share, to within one row, evenly spread over its draws. The rows are shuffled, always
    in the same way, so that any part of them is a sample of the mixture.
    """
    shares = np.diff(np.round(count * np.cumsum(weights)), prepend=0).astype(int)
    rows = [one[np.arange(share) * len(one) // share] for one, share in zip(draws, shares, strict=True) if share]
    order = np.random.default_rng(0).permutation(count)
    return np.concatenate(rows)[order], np.repeat(np.arange(len(draws)), shares)[order]
