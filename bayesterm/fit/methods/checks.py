"""A fit's specification checks."""

from bayesterm.evaluation.checks import Checks, check, prior_sensitivity
from bayesterm.fit.arguments import count
from bayesterm.fit.base import FitBase


class Checking(FitBase):
    def check(self, replicates: int = 400, seed: int = 0) -> Checks:
        """Posterior predictive checks with their p-values, and the sensitivity of each parameter to the priors.

        They cover the pricing errors, the factors' conditional moments and correlations, principal components,
        predictive regressions, the curve's shapes, means and volatilities, and the scores of an auxiliary model.

        Parameters
        ----------
        replicates : int
            The panels that are drawn from the posterior; at least 200.
        seed : int
            The same seed gives the same replicates.

        Returns
        -------
        Checks
            The statistics with their p-values, and a verdict on each group of them.

        Examples
        --------
        >>> "p_value" in fit.check(200).statistics
        True
        """
        replicates, seed = count("replicates", replicates, least=200, bytes_each=20_000), count("seed", seed, least=0)
        sensitivity = prior_sensitivity(self._posterior, self.idata, self._entries)
        return check(self._posterior, sensitivity, replicates, seed)
