"""Dai and Singleton's canonical affine models Am(N)."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import choose
from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.stationarity import pivots, stationarity
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, Reparameterisation, Transformed, Values
from bayesterm.models.dai_singleton.coordinate_parts import CoordinateReader
from bayesterm.models.dai_singleton.maximal_coordinates import read_frame
from bayesterm.models.defaults import log_normal, normal, reference_rate
from bayesterm.models.model import Model
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Tensor

OR_ZERO = 1e-300
"""Added to a margin that may be zero."""

_SQUARE = ("factor", "other_factor")


@dataclass(frozen=True, kw_only=True)
class Canonical(Model):
    """The canonical affine models Am(N) of Dai and Singleton (2000): "a0-3" to "a3-3", and any "aM-N".

    Under P:

        r = delta0 + delta·Y
        dY = kappa·(Θ − Y) dt + √S dW

    The first m factors have S = Y and the means `theta`. The others have S = 1 + beta·Y and mean zero.

    A fit orders the square-root factors by their own speeds under Q, and the Gaussian ones by their first beta or,
    if m = 0, by speed. It fixes the Gaussian factors' signs by keeping positive the trailing minors of the rows
    δ, −δK, δK², ... of their block under Q, since the paper's δ ≥ 0 splits the posterior wherever a δ is near zero.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.
    square_roots
        m, the number of factors that drive the volatility: from 0 to N.
    factors
        N, from 1 to 4.
    risk
        The price of risk is √S·risk_price if "complete". If "essential", as in Duffee (2002), the Gaussian factors'
        rows of the mean-reversion matrix under Q are free too, as `kappa_q`.

    Examples
    --------
    >>> known = bt.models.get("a0-2").at(kappa=[0.1, 0.8], delta0=0.04, delta=0.01, risk_price=-0.1)
    >>> known.curve(["1Y", "10Y"], state=[0.5, -1]).shape
    (2,)
    """

    square_roots: int = 1
    factors: int = 3
    risk: str = "complete"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "risk", choose("risk", self.risk, ("complete", "essential")))
        m, size = self.square_roots, self.factors
        if not (isinstance(m, Integral) and isinstance(size, Integral) and 0 <= m <= size and 1 <= size <= 4):
            raise SettingError(f"aM-N needs 1 to 4 factors N, of which 0 to N are square roots M, not a{m}-{size}.")
        if self.risk == "essential" and m == size:
            raise SettingError(f"{self.name} has no Gaussian factor for an essentially affine risk. Leave `risk` out.")

    @property
    def name(self) -> str:
        return f"a{self.square_roots}-{self.factors}"

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.square_roots, self.factors - self.square_roots

    def declare(self) -> Declaration:
        names, parameters = tuple(f"Y{i + 1}" for i in range(self.factors)), self._parameters()
        covered = tuple(parameter.name for parameter in parameters)
        return Declaration(
            names,
            parameters,
            self._dynamics,
            lambda panel: [Reparameterisation(covered, partial(self._place, reference_rate(panel)))],
            self._conditions,
            self._order,
            {"square_root": names[: self.square_roots], "gaussian": names[self.square_roots :]},
            starts=min(15 * self.factors**2 * self.square_roots, 300) or 12,
        )

    def _parameters(self) -> tuple[Parameter, ...]:
        (m, n), eye, essential = self._sizes, np.eye(self.factors, dtype=bool), self.risk == "essential"
        root = np.arange(self.factors) < m
        ties, triangle = root[:, None] & root & ~eye, np.where(eye, "positive", np.where(np.tri(m + n), "real", "zero"))
        support = np.where(root[:, None] & ~root, "zero", np.where(eye & root, "positive", "real"))
        support = support if m or essential else triangle
        centre, width = np.where(eye, 0.5, -0.03 * ties), np.where(ties, 0.03, 1.5)
        speeds = normal(centre, width)
        if m > 1:  # admissibility leaves most ties between square-root factors small, but one of a pair may be large
            speeds |= {"dist": "StudentT", "nu": np.where(ties, 1, 30).tolist()}
        listed = [
            Parameter("kappa", "Speeds of mean reversion", speeds, support, _SQUARE, "per year"),
            Parameter("delta0", "Constant in the short rate", normal(0.04, 0.2), unit="rate"),
            Parameter("delta", "Short rate's loading", normal(0, np.where(root, 0.005, 0.015)), dims=_SQUARE[:1]),
            Parameter("risk_price", "Price of risk, to be multiplied by √S", normal(0, 1), dims=_SQUARE[:1]),
        ]
        if m:
            listed.append(Parameter("theta", "Long-run mean", log_normal(10, 1.0), "positive", ("square_root",)))
        if m and n:
            dims = ("gaussian", "square_root")
            listed.append(Parameter("beta", "Loading of the variance", log_normal(0.1, 1.5), "positive", dims))
        if essential:
            prior, dims = normal(centre[m:], width[m:]), ("gaussian", "other_factor")
            listed.append(Parameter("kappa_q", "Speeds under Q", prior, "real" if m else triangle, dims, "per year"))
        return tuple(listed)

    def _dynamics(self, p: Values) -> Affine:
        (m, n), size = self._sizes, self.factors
        alpha, beta = np.r_[np.zeros(m), np.ones(n)], pt.as_tensor(np.diag(np.r_[np.ones(m), np.zeros(n)]))
        if m and n:
            beta = beta[m:, :m].set(p.beta)
        drift = pt.dot(p.kappa[:, :m], p.theta) if m else np.zeros(size)
        speeds_q = p.kappa + p.risk_price[:, None] * beta
        if self.risk == "essential":
            speeds_q = speeds_q[m:].set(p.kappa_q)
        drift_q = drift - p.risk_price * alpha
        return Affine(size, drift, p.kappa, drift_q, speeds_q, np.eye(size), p.delta, p.delta0, alpha, beta)

    def _conditions(self, p: Values) -> dict[str, Tensor]:
        m, found = self.square_roots, {}
        if m > 1:
            ties = p.kappa[np.nonzero(~np.eye(m, dtype=bool))]
            found["kappa must not be positive between two square-root factors"] = OR_ZERO - ties
        if m:
            found["kappa·theta must be positive for each square-root factor"] = pt.dot(p.kappa[:m, :m], p.theta)
        if m < self.factors:
            found["kappa's eigenvalues must have positive real parts"] = stationarity(p.kappa[m:, m:], self._sizes[1])
        return found

    def _order(self, p: Values) -> Tensor:
        (m, n), speeds = self._sizes, self._dynamics(p).reversion_q
        rising = [pt.diagonal(speeds)[: m or n], *([p.beta[:, 0]] if m and n else [])]
        margins = [pt.ones(1), *(row[1:] - row[:-1] for row in rising)]
        if n:
            rows = [p.delta[m:]]
            for _ in range(n - 1):
                rows.append(-pt.dot(rows[-1], speeds[m:, m:]))
            margins.append(pivots(pt.stack(rows)[:, ::-1], n))
        if m and self.risk == "essential":
            margins.append(stationarity(speeds[m:, m:], n))
        return pt.concatenate(margins)

    def _place(self, reference: float, u: Tensor, _: Values) -> Transformed:
        (m, n), read, essential = self._sizes, CoordinateReader(u), self.risk == "essential"
        frame = read_frame(read, m, n, reference, cascade=not m, essential=essential)
        placed = {"delta0": frame.delta0, "theta": frame.theta, "beta": frame.beta}
        if not n:
            placed |= {"kappa": frame.kappa, "delta": frame.delta, "risk_price": frame.risk_root}
            return placed, read.log_jacobian
        undo, log_volume = solve(frame.shocks, np.eye(n), n, n)

        def rows(feed: Tensor, reversion: Tensor) -> Tensor:
            gaussian_block = pt.dot(reversion, frame.shocks)
            return pt.dot(undo, pt.concatenate([-feed, gaussian_block], axis=1) if m else gaussian_block)

        kappa, delta, risk_price = rows(frame.feed, frame.reversion), frame.shocks[-1], frame.risk_gaussian
        placed["kappa_q"] = rows(frame.feed_q, frame.reversion_q)
        if m:
            kappa = pt.concatenate([pt.concatenate([frame.kappa, np.zeros((m, n))], axis=1), kappa])
            delta, risk_price = pt.concatenate([frame.delta, delta]), pt.concatenate([frame.risk_root, risk_price])
            read.scale_jacobian(frame.speeds, 2 * np.arange(n))
            read.log_jacobian += (1 - n - m * (1 + essential)) * log_volume
        else:
            read.scale_jacobian(frame.speeds / pt.diagonal(frame.shocks), np.arange(n))
        return placed | {"kappa": kappa, "delta": delta, "risk_price": risk_price}, read.log_jacobian
