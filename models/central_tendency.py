"""A model of one's own: a short rate with level-dependent volatility, drawn towards a moving target.

bayesterm fit models/central_tendency.py rates.csv --out fit.nc
"""

from typing import Any

from bayesterm.models import Declaration, Diffusion, Model, Parameter


class CentralTendency(Model):
    def declare(self) -> Declaration:
        speeds = {"dist": "LogNormal", "mu": [-0.7, -2.5], "sigma": 1}
        volatilities = {"dist": "LogNormal", "mu": -4.4, "sigma": 1}
        powers = {"dist": "Beta", "alpha": 6, "beta": 2}  # below one half the rate could reach zero
        parameters = (
            Parameter("kappa", "Speed of mean reversion under Q", speeds, "positive", ("factor",), "per year"),
            Parameter("sigma", "Annualised volatility, at 5%", volatilities, "positive", ("factor",), "rate"),
            Parameter("power", "Of the rate, in its volatility", powers, "unit"),
            Parameter("inflow", "Constant in the target's drift", {"dist": "HalfNormal", "sigma": 0.01}, "positive"),
            Parameter("speed_p", "The target's speed under P", {"dist": "LogNormal", "mu": -2, "sigma": 1}, "positive"),
        )
        return Declaration(("short rate", "target"), parameters, self.dynamics)

    def dynamics(self, p: Any) -> Diffusion:
        return Diffusion(
            2,
            drift=lambda r, m: [p.kappa[0] * (m - r), p.inflow - p.speed_p * m],
            drift_q=lambda r, m: [p.kappa[0] * (m - r), p.inflow - p.kappa[1] * m],
            volatility=lambda r, m: [[p.sigma[0] * (r / 0.05) ** p.power, 0], [0, p.sigma[1] * m / 0.05]],
            rate=lambda r, m: r,
            centre=[0.05, 0.05],
            long_run=[p.inflow / p.speed_p] * 2,
            positive=(0, 1),
        )
