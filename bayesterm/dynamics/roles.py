"""Which factors of affine dynamics have a special part to play."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pytensor.tensor as pt

from bayesterm.numerics.types import Tensor


@dataclass(frozen=True, eq=False)
class Roles:
    """Places in the state.

    `volatility` lists the unspanned volatility factors. They are square-root factors that are independent of each
    other, are near 1, and hardly show in the yields. `macro` gives the place of each macro series.

    With `substitutes` (N, volatility factors), rates are computed as if the volatility factors v were 1 and the
    state had moved by substitutes·(v − 1). A likelihood does that, so that v cannot serve to bend the curve.
    """

    volatility: tuple[int, ...] = ()
    macro: Mapping[str, int] = field(default_factory=dict)
    substitutes: Tensor | None = None

    def substituted(self, intercept: Tensor, loading: Tensor) -> tuple[Tensor, Tensor]:
        """The intercepts (K) and loadings (K, N) of affine functions of the state, with any `substitutes` applied."""
        if self.substitutes is None:
            return intercept, loading
        places, spanned = list(self.volatility), pt.dot(loading, self.substitutes)
        return intercept + (loading[:, places] - spanned).sum(axis=1), loading[:, places].set(spanned)
