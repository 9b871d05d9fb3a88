"""A model with known parameters.

Its results are those of a fit with one draw. The methods here only take `state` by position and drop the labels.
"""
# mypy: disable-error-code="override"

from typing import Literal, Unpack, overload

import numpy as np
import pandas as pd

from bayesterm.console import printable_repr
from bayesterm.data.panel import Panel
from bayesterm.data.periods import DateLike, one_day
from bayesterm.fit.arguments import Convention, Instruments, Positions, PriceSettings, State, Tenors
from bayesterm.fit.base import FixedBase
from bayesterm.fit.matched import Results
from bayesterm.fit.shared.basis import Basis, documented_as
from bayesterm.numerics.interpreter.program import Program


@printable_repr
class Fixed(FixedBase, Results):
    """A model with known parameters. `Model.at` makes one.

    Rates, spreads and volatilities are decimals, and times are years. It has the results of a `Fit`, in the `state`
    that you give, and without the axes `chain` and `draw`. A method that takes `state` as its second
    argument, such as `curve` or `price`, returns plain numbers. Any other takes `state` by name and labels its result.
    `date` is one day, which matters to a lower bound that has changed and to an instrument with a calendar.

    Parameters
    ----------
    model : Model
        It stays as the attribute `model`.
    params : dict of numpy.ndarray
        The values by name. They stay as the attribute `params`.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.012, risk_price=-0.3)
    >>> float(known.params["theta"])
    0.04
    """

    def loglik(self, panel: Panel) -> float:
        """The log likelihood of a panel, from a stationary start.

        It is exact for a Gaussian model of continuous zero yields with normal errors. For any other it is the Gaussian
        quasi-likelihood that `Model.maximize` uses.

        Parameters
        ----------
        panel : Panel
            The quotes. `Model.at` must have been given the parameters of their errors.

        Returns
        -------
        float
            log p(panel), with the quotes in decimals.

        Examples
        --------
        >>> bool(fixed.loglik(fixed.simulate_panel(24, [1, 10], seed=1)) > 0)
        True
        """
        space = self._space(panel)
        return float(Program(list(space.symbols.values()), [space.loglik])(*self._values(space).values())[0])

    @documented_as(Results.curve)
    def curve(
        self,
        maturities: Tenors,
        state: State,
        kind: str = "zero",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        **conventions: Convention,
    ) -> np.ndarray:
        """`Fit.curve` in one state: (maturity), in decimals."""
        return super().curve(maturities, kind, date, state=state, matched=matched, **conventions).values

    @overload
    def price(
        self,
        instruments: Instruments,
        state: State,
        quote: str = "price",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        draws: int | None = None,
        std_error: Literal[False] = False,
        **settings: Unpack[PriceSettings],
    ) -> np.ndarray: ...
    @overload
    def price(
        self,
        instruments: Instruments,
        state: State,
        quote: str = "price",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        draws: int | None = None,
        std_error: Literal[True],
        **settings: Unpack[PriceSettings],
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def price(
        self,
        instruments: Instruments,
        state: State,
        quote: str = "price",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        draws: int | None = None,
        std_error: bool = False,
        **settings: Unpack[PriceSettings],
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The value of instruments in one state.

        Parameters
        ----------
        instruments, state, quote, date, matched, draws, **settings
            As for `Fit.price`. An instrument needs the pricing `date` if it has a convention or is given by dates.
        std_error : bool
            Return a simulation's standard errors too.

        Returns
        -------
        numpy.ndarray
            (instrument); with `std_error`, a pair of such arrays.

        Examples
        --------
        >>> np.allclose(fixed.price(bt.ZeroBond(5), state=[0.03]), fixed.curve(5, [0.03], "discount"))
        True
        """
        prices = super().price(instruments, date, quote, state=state, matched=matched, draws=draws, **settings)
        errors = prices["std_error"].values if "std_error" in prices.coords else np.zeros(prices.shape)
        return (prices.values, errors) if std_error else prices.values

    @documented_as(Results.book)
    def book(
        self,
        positions: Positions,
        state: State,
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        draws: int | None = None,
        **settings: Unpack[PriceSettings],
    ) -> float:
        """`Fit.book` in one state, in the notionals' currency."""
        return super().book(positions, date, state=state, matched=matched, draws=draws, **settings).item()

    @documented_as(Results.sensitivities)
    def sensitivities(
        self,
        instruments: Instruments,
        state: State,
        quote: str = "price",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        draws: int | None = None,
        **settings: Unpack[PriceSettings],
    ) -> np.ndarray:
        """`Fit.sensitivities` in one state: (instrument, factor), per unit of the factor."""
        return (
            super()
            .sensitivities(instruments, date, quote, state=state, matched=matched, draws=draws, **settings)
            .values
        )

    @documented_as(Results.survival)
    def survival(
        self, horizons: Tenors, state: State, *, date: DateLike | None = None, matched: bool | None = None
    ) -> np.ndarray:
        """`Fit.survival` in one state: (horizon)."""
        return super().survival(horizons, date, state=state, matched=matched).values

    @documented_as(Results.default_probability)
    def default_probability(
        self, horizons: Tenors, state: State, *, date: DateLike | None = None, matched: bool | None = None
    ) -> np.ndarray:
        """`Fit.default_probability` in one state: (horizon)."""
        return super().default_probability(horizons, date, state=state, matched=matched).values

    @documented_as(Results.spread)
    def spread(
        self,
        maturities: Tenors,
        state: State,
        kind: str = "cds",
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        **conventions: Convention,
    ) -> np.ndarray:
        """`Fit.spread` in one state: (maturity), in decimals."""
        return super().spread(maturities, kind, date, state=state, matched=matched, **conventions).values

    @documented_as(Results.intensity_correlation)
    def intensity_correlation(
        self, maturities: Tenors = "10Y", *, state: State, date: DateLike | None = None
    ) -> pd.Series:
        """`Fit.intensity_correlation` in one state, by partner."""
        return super().intensity_correlation(maturities, date, state=state).to_series()

    @documented_as(Results.out_of_bounds)
    def out_of_bounds(
        self,
        horizons: Tenors,
        state: State,
        *,
        date: DateLike | None = None,
        matched: bool | None = None,
        measure: str = "Q",
        paths: int = 20_000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`Fit.out_of_bounds` in one state: one row a horizon."""
        return super().out_of_bounds(
            horizons, date, state=state, matched=matched, measure=measure, paths=paths, seed=seed
        )

    def _basis_on(self, date: DateLike | None) -> Basis:
        return Basis(self.model, self._model_draws, pd.DatetimeIndex([] if date is None else [one_day(date)]))

    def __repr__(self) -> str:
        listed = ", ".join(
            f"{name}={np.array2string(v, separator=', ', precision=5)}" for name, v in self.params.items()
        )
        return f"{self.model.name} at {' '.join(listed.split())}"
