"""The points s at which a transform is taken: evenly spaced in log |s| along two rays, one on each side of i.

Lane n of the first half of `LANES` lies on the right ray, and that of the second half on the left. The last lane of
each half is a tiny imaginary number, which gives the transform's value and slope at zero.
"""

import numpy as np

LANES, NODES = 64, 31
SIDE = LANES // 2
STEP, RAY_ANGLE = 0.33, np.pi / 8
_LOWEST, _TINY = 2.5, 1e-4


def nodes(annuity: float) -> np.ndarray:
    """(LANES), for a variable that is about `annuity` times a rate whose standard deviation is 3 to 500 bp."""
    radii = _LOWEST * np.exp(STEP * np.arange(NODES))
    return np.concatenate([np.r_[radii * np.exp(sign * 1j * RAY_ANGLE), _TINY] * 1j for sign in (-1, 1)]) / annuity
