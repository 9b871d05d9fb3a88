"""Groups of options that several commands share, and messages in their terms."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from bayesterm.errors import BayestermError

Kind = Annotated[str | None, typer.Option(help="zero, par, swap, deposit, cap, swaption, cds or corporate.")]
Unit = Annotated[str | None, typer.Option(help="decimal, percent or bp.")]
Horizons = Annotated[list[str] | None, typer.Option("--horizon", help="Such as 1M,1Y. May be repeated.")]
Interval = Annotated[float, typer.Option(min=0.01, max=0.999, help="The probability of the central interval.")]
OnDayCurve = Annotated[
    bool | None,
    typer.Option(
        "--matched/--no-matched",
        help="Start from the curve through the day's quotes, or from the factors' own. Default: by the fit's errors.",
    ),
]
Rate = Annotated[str | None, typer.Option(help="Of caps: term, or compounded for an overnight rate.")]

_CONVENTIONS = "USD-SOFR, EUR-ESTR, GBP-SONIA, JPY-TONA, USD-LIBOR, EUR-EURIBOR, ISDA, or textbook for none."
_MATURITY_UNITS = "years, months, weeks or days, for columns named by numbers."
_SHEETS = "A sheet's name, or a part of it. Repeat it to join several."
_COLUMNS = (
    "Series to keep, separated by commas: USD, 10Y, 'SVENPY*'. 'name=swap 10Y' or 'column 2=3M' says what one is."
)
_MATURITIES = "Such as 3M,2Y,10Y: those to keep, to compute from parameters, or of each column if there is no header."
_QUOTES = "price, normal_vol or black_vol; zero or par for corporate yields."


def first_from[T](maker: Callable[..., object]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Replace a command's first parameter by those of `maker`, whose result it then receives there.

    A parameter that the command declares itself stays the command's own.
    """

    def decorate(command: Callable[..., T]) -> Callable[..., T]:
        declared = dict(list(inspect.signature(command).parameters.items())[1:])
        shared = {name: p for name, p in inspect.signature(maker).parameters.items() if name not in declared}

        @functools.wraps(command)
        def expanded(**given: object) -> T:
            return command(maker(**{name: given.pop(name) for name in shared if name in given}), **given)

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (declared | shared).values()]
        expanded.__annotations__ = {p.name: p.annotation for p in parameters}
        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        return expanded

    return decorate


def reading_options(
    kind: Kind = None,
    unit: Unit = None,
    maturity_unit: Annotated[str | None, typer.Option(help=_MATURITY_UNITS)] = None,
    sheet: Annotated[list[str] | None, typer.Option(help=_SHEETS)] = None,
    columns: Annotated[list[str] | None, typer.Option(help=_COLUMNS)] = None,
    maturities: Annotated[str | None, typer.Option(help=_MATURITIES)] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for dates such as 01/02/03.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A text file's encoding.")] = None,
    compounding: Annotated[str | None, typer.Option(help="Of zero yields: continuous, annual, semiannual.")] = None,
    frequency: Annotated[str | None, typer.Option(help="Payments a year.")] = None,
    day_count: Annotated[str | None, typer.Option(help="ACT/365, ACT/360 or 30/360.")] = None,
    convention: Annotated[str | None, typer.Option(help=_CONVENTIONS)] = None,
    rate: Rate = None,
    quote: Annotated[str | None, typer.Option(help=_QUOTES)] = None,
) -> dict[str, Any]:
    """Those of `read_panel`'s arguments that are given, with their lists split at commas."""
    given = {name: value for name, value in locals().items() if value not in (None, [])}
    return given | {name: listed(given[name]) for name in ("columns", "maturities") if name in given}


def listed(option: str | list[str] | None) -> list[str] | None:
    """The values of an option that may be repeated, or hold commas."""
    texts = [option] if isinstance(option, str) else option
    return [part.strip() for text in texts for part in text.split(",") if part.strip()] if texts else None


def with_flags(message: str) -> str:
    """A message about `read_panel`'s arguments, worded for the command line."""
    for name in inspect.signature(reading_options).parameters:
        flag = "--" + name.replace("_", "-")
        message = re.sub(rf"\b{name}='([^']*)'", rf"{flag} \1", message)
        message = re.sub(rf"([Ss]et |with |; ){name}(?=[.,:]| to | overrides| chooses)", rf"\1{flag}", message)
    return message


@contextmanager
def naming_flags() -> Iterator[None]:
    """Meanwhile, errors about reading name flags and not Python's arguments."""
    try:
        yield
    except BayestermError as error:
        raise type(error)(with_flags(str(error))) from None
