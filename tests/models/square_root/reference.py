"""Options in afns-sv by a simulation in plain NumPy, from the equations in its description.

The volatility factors take exact steps. Given their paths all else is normal, so a caplet has Black's formula. A
swaption draws the curve at its expiry, with that formula as a control. So are two sums whose means are known.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import norm

OFFSET_AT = np.array([0.5, 1, 2, 3, 5, 7, 10])


def black(first, second, variance):
    d = np.log(first / second) / np.sqrt(variance) + np.sqrt(variance) / 2
    return first * norm.cdf(d) - second * norm.cdf(d - np.sqrt(variance))


class Simulation:
    def __init__(self, p, state, years, paths, steps_a_year=48, seed=0):
        self.p = p = {name: np.array(value, dtype=float) for name, value in p.items()}
        self.x, self.rng, self.h = np.array(state[:3]), np.random.default_rng(seed), 1 / steps_a_year
        self.drift, self.eta, m = p["volatility_kappa"], p["volatility_sigma"], len(state) - 3
        self.speed = self.drift / p["volatility_theta_q"]
        self.shares = np.c_[p["share"], 1 - p["share"]]
        self.shares, self.steady = self.shares[:, :m], self.shares[:, 1] * (m == 1)
        b = self.loadings(OFFSET_AT)
        convexity = ((b @ p["sigma"]) ** 2 @ self.shares + (b @ p["leverage"]) ** 2) / 2
        self.offset = np.linalg.lstsq(b / OFFSET_AT[:, None], convexity / OFFSET_AT[:, None])[0]
        decay = np.exp(-self.speed * self.h)
        scale, v = self.eta**2 * (1 - decay) / (4 * self.speed), [np.tile(state[3:], (paths, 1))]
        for _ in range(round(years / self.h)):
            v.append(scale * self.rng.noncentral_chisquare(4 * self.drift / self.eta**2, v[-1] * decay / scale))
        # A last path holds the means.
        fading = decay ** np.arange(len(v))[:, None, None]
        self.v = v = np.concatenate([v, fading * state[3:] + (1 - fading) * p["volatility_theta_q"]], axis=1)
        self.area = (v[1:] + v[:-1]) * self.h / 2
        self.shocks = (v[1:] - v[:-1] - self.drift * self.h + self.speed * self.area) / self.eta
        self.times = (np.arange(len(self.area)) + 0.5) * self.h

    def loadings(self, years):
        years = np.maximum(years, 0)
        level, slope = (-np.expm1(-self.p[name] * years) / self.p[name] for name in ("level_kappa_q", "decay"))
        return np.stack([level, slope, slope - years * np.exp(-self.p["decay"] * years)], axis=-1)

    def mean(self, today, weights):
        """Of today·x + ∫ weights·dx, without the part of dx that is linear in x, for `weights` (steps, 3)."""
        moved = np.einsum("tj,tpj->p", weights @ self.offset, self.area)
        moved += np.einsum("tj,tpj->p", weights @ self.p["leverage"], self.shocks)
        return today @ self.x + self.p["level_drift"] * self.h * weights[:, 0].sum() + moved

    def covariance(self, one, other):
        parts = (one @ self.p["sigma"]) * (other @ self.p["sigma"])
        return self.h * (parts @ self.steady).sum() + np.einsum("tj,tpj->p", parts @ self.shares, self.area)

    def bond(self, maturity, expiry):
        """The discounted price at the expiry: its mean given each path, and the weights of its log's shocks."""
        weights = self.loadings(maturity - self.times) * (self.times < expiry)[:, None]
        a, *b = self._riccati(maturity - expiry)
        log = -a - self.v[round(expiry / self.h)] @ b - self.mean(self.loadings(maturity), weights)
        return np.exp(log + self.covariance(weights, weights) / 2), weights

    def _riccati(self, years):
        def slopes(t, y):
            b, own, p = self.loadings(t), y[1:], self.p
            squares = (b @ p["sigma"]) ** 2
            first = p["level_drift"] * b[0] + self.drift @ own - squares @ self.steady / 2
            rest = (
                b @ self.offset
                - self.speed * own
                - (squares @ self.shares + (b @ p["leverage"] + self.eta * own) ** 2) / 2
            )
            return [first, *rest]

        return solve_ivp(slopes, (0, years + 1e-12), np.zeros(1 + len(self.eta)), rtol=1e-9, atol=1e-12).y[:, -1]

    def _exchange(self, first, second, weights):
        """By path: the option's value, and controls whose last entries are their means."""
        variance = self.covariance(weights, weights)
        return black(first, second, variance), np.c_[variance, self.mean(np.zeros(3), weights)]

    def cap(self, maturity, strike):
        """On the compounded rate, quarterly. Also each caplet's annuity, forward rate and time."""
        ends = np.arange(0, maturity + 0.1, 0.25)
        bonds, weights = zip(*(self.bond(end, end) for end in ends), strict=True)
        parts = [
            self._exchange(bonds[i], (1 + strike / 4) * bonds[i + 1], weights[i + 1] - weights[i])
            for i in range(len(ends) - 1)
        ]
        means = np.mean(bonds, axis=1)
        legs = means[1:] / 4, 4 * (means[:-1] / means[1:] - 1), ends[:-1] + 1 / 12
        return *_controlled(sum(part[0] for part in parts), np.hstack([part[1] for part in parts])), legs

    def swaption(self, expiry, tenor, strike):
        """A payer, with payments every half year."""
        (start, near), tenors = self.bond(expiry, expiry), np.arange(0.5, tenor + 0.1, 0.5)
        bonds, weights = map(np.array, zip(*(self.bond(expiry + t, expiry) for t in tenors), strict=True))
        flows, loadings = (strike / 2 + (tenors == tenor))[:, None] * bonds, self.loadings(tenors)
        factors = np.einsum("kj,jti->kti", np.linalg.pinv(loadings), weights - near)
        covariance = np.array([[self.covariance(one, other) for other in factors] for one in factors]).T
        curve = np.einsum("pij,pj->ip", np.linalg.cholesky(covariance), self.rng.standard_normal((len(start), 3)))
        shares = flows.mean(axis=1) / flows.mean(axis=1).sum()
        value, controls = self._exchange(start, flows.sum(axis=0), np.tensordot(shares, weights - near, 1))
        for sign in (1, -1):
            both = np.vstack([loadings, shares @ loadings])
            growth = np.exp(sign * both @ curve - np.einsum("ji,pik,jk->jp", both, covariance, both) / 2)
            for weight, fixed in ((0.5, (flows * growth[:-1]).sum(axis=0)), (-0.5, flows.sum(axis=0) * growth[-1])):
                value += weight * np.maximum(start - fixed, 0)
        annuity = bonds.mean(axis=1).sum() / 2
        return *_controlled(value, controls), (annuity, (start - bonds[-1]).mean() / annuity, expiry)


def _controlled(values, controls):
    """The mean and its standard error."""
    design = np.c_[np.ones(len(values) - 1), (controls[:-1] - controls[-1]) / (controls.std(axis=0) + 1e-300)]
    found = np.linalg.lstsq(design, values[:-1])[0]
    return found[0], (values[:-1] - design @ found).std() / np.sqrt(len(design))


def vega(legs, strike, volatility):
    annuity, forward, years = legs
    return np.sum(annuity * np.sqrt(years) * norm.pdf((forward - strike) / (volatility * np.sqrt(years))))
