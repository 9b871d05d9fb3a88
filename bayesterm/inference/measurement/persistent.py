"""The errors that a fit takes by default."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import Column
from bayesterm.inference.declaration import Parameter, Values
from bayesterm.inference.measurement.autoregressive import RHO, Autoregressive
from bayesterm.inference.measurement.base import error_sd
from bayesterm.numerics.types import Array, Tensor

_BASIS_POINT = 1e-4

_LONGEST_HALF_LIFE = 3.0

_DAILY_HALF_LIVES = {"par": 0.25, "swap": 0.25}
"""Off the quotes these rates have other slopes, which rescale every date's change. What a path gains by that grows with
the square of the half-life in steps: at three years of days, a fit lies whole percents away from the quotes."""


def _parameters(period: float, longest: Array | float = _LONGEST_HALF_LIFE) -> tuple[Parameter, ...]:
    """Errors that never fade would be free constants: a fit could then lie whole percents away from the quotes."""
    prior = {"dist": "Uniform", "lower": 0.0, "upper": np.power(0.5, period / longest).tolist()}
    meaning = f"{RHO.meaning}, for a half-life of up to {np.max(longest):.2g} years"
    return error_sd(), replace(RHO, meaning=meaning, prior=prior, dims=("error_kind",))


class Persistent(Autoregressive):
    """Autoregressive errors with one ρ, and one scale in the prior of `error_sd`, for each kind of quote.

    What a few factors miss of a curve lasts about as long at every maturity. A ρ for each column would give the
    posterior rival modes, over which column is the persistent one. Another kind of quote, such as a deposit among
    swaps, can carry a large and lasting basis without loosening the others. A macro series' errors do not persist,
    since its own factor takes all that does.
    """

    parameters = _parameters(1 / 12)

    pool_shape = 4.0  # with a column or two more than factors, the data hardly say which of them has the error

    def parameters_at(self, period: float, half_lives: Mapping[str, float]) -> tuple[Parameter, ...]:
        half_lives = {**(_DAILY_HALF_LIVES if period < 0.01 else {}), **half_lives}
        longest = [half_lives.get(name.split()[0], _LONGEST_HALF_LIFE) for name in self.coords["error_kind"]]
        return _parameters(period, np.array(longest) if len({*longest, _LONGEST_HALF_LIFE}) > 1 else _LONGEST_HALF_LIFE)

    def _by_innovation(self, u: Tensor, known: Values) -> tuple[dict[str, Tensor], Tensor]:
        """Above a basis point the innovations grow linearly, since columns can trade their variances.

        That unit grows with the pool's size, so that the search starts a Black volatility's error where it means to.
        """
        pool_of, sizes = self.pools
        unit = _BASIS_POINT * sizes[pool_of]
        excess = u - np.log(unit)
        innovation = pt.softplus(excess)
        found, log_jacobian = super()._by_innovation(pt.log(unit * innovation), known)
        return found, log_jacobian - (pt.softplus(-excess) + pt.log(innovation)).sum()

    def _pool(self, column: Column) -> tuple[str, str]:
        return column.kind, column.quote or ""

    @property
    def coords(self) -> dict[str, list[str]]:
        pools = list(dict.fromkeys(self._pool(column) for column in self.columns if column.kind != "macro"))
        kinds = [kind for kind, _ in pools]
        return {"error_kind": [kind if kinds.count(kind) == 1 else f"{kind} {quote}" for kind, quote in pools]}

    def _rho(self, error_rho: Tensor) -> Tensor:
        pool_of, lasting = self.pools[0], np.array([column.kind != "macro" for column in self.columns])
        return error_rho[..., np.searchsorted(np.unique(pool_of[lasting]), pool_of) * lasting] * lasting.astype(float)
