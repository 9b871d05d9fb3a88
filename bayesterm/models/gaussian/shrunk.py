"""The correlated Nelson-Siegel model under a prior that is made for forecasts."""

from dataclasses import dataclass, replace

from bayesterm.inference.declaration import Declaration
from bayesterm.models.defaults import normal
from bayesterm.models.gaussian.nelson_siegel import AFNS, reversion_q
from bayesterm.models.model import Model

_KAPPA = normal(reversion_q(0.6), 0.1)


@dataclass(frozen=True, kw_only=True)
class ShrunkAFNS(Model):
    """The correlated `AFNS` model with its speeds under P shrunk toward those under Q: "afns-shrunk".

    Decades of yields say little about nine speeds of mean reversion, and the noise in their estimates spoils a
    forecast. Here each entry of `kappa` has a normal prior with a standard deviation of 0.1 a year, around

        0.6·[[0, 0, 0], [0, 1, −1], [0, 0, 1]]

    which are the speeds under Q at the usual decay. At that centre the level is a random walk, risk premia are
    constant, and short rates are expected to follow the forward curve. The prior is informative by design, so a fit's
    term premium moves less than that of "afns-correlated". All else is as in that model.

    Parameters
    ----------
    errors
        The measurement errors, as for `Model`.

    Examples
    --------
    >>> [parameter.name for parameter in bt.models.get("afns-shrunk").declare().parameters]
    ['decay', 'theta', 'kappa', 'sigma']
    """

    @property
    def name(self) -> str:
        return "afns-shrunk"

    def declare(self) -> Declaration:
        free = AFNS(correlated=True).declare()
        parameters = tuple(replace(p, prior=_KAPPA) if p.name == "kappa" else p for p in free.parameters)
        return replace(free, parameters=parameters)
