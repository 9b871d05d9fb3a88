"""Identified coordinates for the six named models, onto their Ar parameters, after `maximal_coordinates`."""

import pytensor.tensor as pt

from bayesterm.models.dai_singleton.coordinate_parts import MEAN_SPREAD, CoordinateReader, other_speeds
from bayesterm.models.dai_singleton.maximal_coordinates import read_frame
from bayesterm.numerics.types import Tensor

type Placed = dict[str, Tensor]

LEAST_SPEED = -0.2
"""Of v under Q. Below it, long yields explode."""


def a1_max(read: CoordinateReader, reference: float) -> Placed:
    frame = read_frame(read, 1, 2, reference, cascade=True)
    mu, nu, kappa, sd = frame.kappa[0, 0], frame.speeds[0], frame.speeds[1], pt.diagonal(frame.shocks)
    unit = sd[1] ** 2 * frame.beta[1, 0]  # v = unit·Y
    carried = frame.feed[0, 0] / (mu - nu)
    read.scale_jacobian(pt.stack([mu - nu, unit, sd[1]]), [-1, -4.5, 1])
    return {
        "mu": mu,
        "nu": nu,
        "kappa": kappa,
        "kappa_rv": (kappa * carried - frame.feed[1, 0] - frame.delta[0] * (kappa - mu)) / unit,
        "v_bar": unit * frame.theta[0],
        "theta_bar": frame.delta0 + frame.delta[0] * frame.theta[0],
        "eta": pt.sqrt(unit),
        "zeta": pt.abs(sd[0]),
        "sigma_theta_v": carried / unit,
        "sigma_rv": frame.delta[0] / unit,
        "sigma_r_theta": frame.shocks[1, 0] / sd[0],
        "sigma_theta_r": frame.shocks[0, 1] / sd[1],
        "alpha_r": sd[1] ** 2,
        "beta_theta": sd[0] ** 2 * frame.beta[0, 0] / unit,
        "lambda_v": frame.risk_root[0] / unit,
        "lambda_theta": frame.risk_gaussian[0] / sd[0],
        "lambda_r": frame.risk_gaussian[1] / sd[1],
    }


def a2_max(read: CoordinateReader, reference: float) -> Placed:
    """The slower square-root factor is θ. Points at which it lowers the short rate's drift lie outside the model."""
    frame = read_frame(read, 2, 1, reference, cascade=True)
    kappa, sd = frame.speeds[0], frame.shocks[0, 0]
    push = frame.feed[0] + kappa * frame.delta - pt.dot(frame.delta, frame.kappa)  # on r's drift, by Y
    of_theta, of_v = push[0] / kappa, sd**2 * frame.beta[0, 1]  # θ and v are these multiples of Y
    read.scale_jacobian(pt.stack([sd, kappa, of_theta, of_v]), [4, -1, -2.5, -2.5])
    return {
        "mu": frame.kappa[1, 1],
        "nu": frame.kappa[0, 0],
        "kappa": kappa,
        "kappa_v_theta": frame.kappa[1, 0] * of_v / of_theta,
        "kappa_theta_v": frame.kappa[0, 1] * of_theta / of_v,
        "kappa_rv": -push[1] / of_v,
        "v_bar": of_v * frame.theta[1],
        "theta_bar": of_theta * frame.theta[0],
        "r_bar": frame.delta0 + pt.dot(frame.delta, frame.theta),
        "eta": pt.sqrt(of_v),
        "zeta": pt.sqrt(of_theta),
        "sigma_rv": frame.delta[1] / of_v,
        "sigma_r_theta": frame.delta[0] / of_theta,
        "alpha_r": sd**2,
        "beta_theta": sd**2 * frame.beta[0, 0] / of_theta,
        "lambda_v": frame.risk_root[1] / of_v,
        "lambda_theta": frame.risk_root[0] / of_theta,
        "lambda_r": frame.risk_gaussian[0] / sd,
    }


class _Volatility:
    """The factor v of a restricted model, in units x of unit volatility at the reference state.

    A unit of x moves r by `jump`, and adds `push` to the drift under Q of r − jump·x.
    """

    def __init__(self, read: CoordinateReader, correlated: bool) -> None:
        self.read = read
        self.speed = LEAST_SPEED + read.floored(read.any_speed() - LEAST_SPEED, 0.03)
        self.usual = other_speeds(self.speed, 2)
        self.kappa, self.mu = read.positive(self.usual[1], 0.7), read.positive(0.3)
        self.jump, self.push = read.real(0.0, 0.01) if correlated else 0.0, read.real(0.0, 0.02)
        self.premium = self.jump * (self.mu - self.kappa) - self.push  # lambda_r + kappa_rv, by x

    def locate(self, nu_q: Tensor, feed: Tensor, loadings: int, deviation: Tensor, reference: float) -> Placed:
        """Place v, given θ's speed under Q, x's `feed` into θ's drift, and the short rate's own volatility.

        Sets `unit`, v over x; `theta`, θ at the reference state; and `constant`, θ's drift under Q at θ = v = 0. The
        last two still lack the effect of a constant in r's drift.
        """
        read, lasting = self.read, self.jump + self.push / self.kappa
        size_squared = self.jump**2 + self.push**2 + feed**2
        root_drift, level = read.reference_drifts(self.speed, feed + nu_q * lasting, size_squared)
        inflow, distance = read.distance(read.initial_distance(), self.speed, root_drift)
        scale = read.units(distance, loadings)
        eta = deviation / scale
        self.unit = eta * deviation
        self.theta = reference - lasting * distance + self.jump * inflow / self.kappa
        self.constant = level + nu_q * self.theta - feed * distance
        self.level = level
        read.scale_jacobian(pt.stack([scale, eta, self.mu]), [-1, -2 * loadings, -1])
        return {
            "mu": self.mu,
            "kappa": self.kappa,
            "v_bar": self.unit * inflow / self.mu,
            "eta": eta,
            "sigma_rv": self.jump / self.unit,
            "lambda_v": (self.speed - self.mu) / eta**2,
            "lambda_r": self.premium / self.unit,
        }


def gaussian_tendency(read: CoordinateReader, reference: float, correlated: bool) -> Placed:
    """`bdfs`, or `a1-ds` if the shocks of θ and r are `correlated`."""
    v = _Volatility(read, True)
    nu = read.positive(v.usual[0], 0.7)
    if correlated:
        shocks = read.turned_root(2)[0]
        sd = pt.diagonal(shocks)
        to_r, to_theta = shocks[1, 0] / sd[0], shocks[0, 1] / sd[1]
        read.scale_jacobian(sd, -1.0)
    else:
        sd, to_r, to_theta = read.positive(0.008, 0.7, (2,)), 0.0, 0.0
    placed = v.locate(nu, -to_theta * v.premium, 2, sd[1], reference)
    slope = 1 / nu + to_r / v.kappa  # of theta_bar, by θ's drift under P less that under Q
    premium = read.level_drift((v.constant / nu - slope * v.level - reference, slope, MEAN_SPREAD)) - v.level
    read.scale_jacobian(pt.stack([nu, sd[0]]), [-1, -2])
    return placed | {
        "nu": nu,
        "theta_bar": v.constant / nu + slope * premium,
        "zeta": pt.abs(sd[0]),
        "sigma_r_theta": to_r,
        "sigma_theta_r": to_theta,
        "lambda_theta": premium / sd[0] ** 2,
    }


def square_root_tendency(read: CoordinateReader, reference: float, correlated: bool) -> Placed:
    """`chen`, or `a2-ds` if v is `correlated` with r and feeds θ."""
    v = _Volatility(read, correlated)
    nu_q = read.signed(v.usual[0], 0.1, 0.7)
    nu, feed = read.positive(0.1), read.positive(0.002, 1.5) if correlated else 0.0
    if correlated:
        read.scale_jacobian(v.kappa / (v.kappa + nu), 2.0)
        nu = nu * v.kappa / (v.kappa + nu)
    placed = v.locate(nu_q, feed, 3 if correlated else 1, read.positive(0.008, 0.7), reference)
    tied = feed / v.unit * v.kappa / (v.kappa - nu) if correlated else 0.0  # −kappa_rv
    offset = tied * placed["v_bar"] / v.kappa
    constant = read.floored(v.constant + nu_q * offset, 3e-4)
    zeta = read.positive(0.01 / ((v.theta + offset) ** 2 + 1e-4) ** 0.25, 0.7)
    read.refuse_far(pt.sqrt(pt.abs(v.theta + offset)) / zeta)
    read.scale_jacobian(pt.stack([nu, zeta]), [-1, -2])
    return placed | {
        "nu": nu,
        "theta_bar": (constant + feed / v.unit * placed["v_bar"]) / nu,
        "zeta": zeta,
        "kappa_theta_v": -feed / v.unit,
        "lambda_theta": (nu_q - nu) / zeta**2,
        "lambda_r": placed["lambda_r"] + tied,
    }
