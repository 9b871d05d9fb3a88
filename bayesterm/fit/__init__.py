"""The user's handles on a model: `Fit` on its draws, `Fixed` on known parameters, and `Matched` on a day's curve."""

from bayesterm.data.periods import DateLike
from bayesterm.fit.fixed import Fixed as Fixed
from bayesterm.fit.matched import Results
from bayesterm.fit.methods.arviz import ArviZ
from bayesterm.fit.methods.prices import PriceErrors
from bayesterm.fit.methods.sequential import Sequential
from bayesterm.fit.reporting import Reporting
from bayesterm.fit.shared.basis import Basis
from bayesterm.fit.verdict import results_warn


@results_warn
class Fit(Results, PriceErrors, Reporting, Sequential, ArviZ):
    """The posterior of a model on a panel. `Model.fit` and `bayesterm.load` make one.

    Rates, spreads and volatilities are decimals, and times are years. If the fit has not converged or is not credible,
    each of its results issues a `ConvergenceWarning` or a `CredibilityWarning`.

    Parameters
    ----------
    idata : xarray.DataTree
        The draws, the data and the record of the run. It stays as the attribute `idata`.
    model : Model or None
        It stays as the attribute `model`. It is None if a fit of your own model was loaded without that model.
    priors : dict, optional
        The priors that were used. By default they are read from `idata`.

    Examples
    --------
    >>> fit.name, fit.idata["posterior"]["state"].dims
    ('afns', ('chain', 'draw', 'date', 'factor'))
    """

    _history = "all"

    def _basis_on(self, date: DateLike | None) -> Basis:
        return Basis.of_fit(self, date)
