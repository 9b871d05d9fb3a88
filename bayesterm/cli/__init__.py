"""The command line. So that `--help` answers at once, NumPy is loaded only when a command runs, as `bt`'s names are."""

import gc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Annotated

import typer

from bayesterm import __version__
from bayesterm.cli import data, fitting, forecast, price, report, studies
from bayesterm.cli.output import BAD_INPUT, say
from bayesterm.console import spelling_out
from bayesterm.errors import BayestermError

# In the order of the help.
_COMMANDS: list[Callable[..., None]] = [
    report.demo,
    fitting.models,
    fitting.fit,
    fitting.compare,
    report.report,
    price.price,
    forecast.forecast,
    forecast.premium,
    forecast.shadow,
    forecast.response,
    forecast.simulate,
    forecast.check,
    studies.backtest,
    studies.calibration,
    data.inspect,
    data.download,
]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns its exit status, which the help lists."""
    with warnings.catch_warnings(), spelling_out(), _collecting_seldom():
        warnings.showwarning = partial(_show_warning, set())
        try:
            _application()(arguments, prog_name="bayesterm")
        except BayestermError as error:
            say(f"Error: {error}")
            return BAD_INPUT
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports, graphs and figures make millions of objects that stay, which the collector would search often."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    application.callback()(_root)
    for command in _COMMANDS:
        application.command()(command)
    return application


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesterm {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Bayesian estimation of interest-rate term-structure models.

    Exit status: 0; 2 for input that you can mend; 3 when a fit was written but did not converge; 4 when a
    scenario set was written but fails its martingale test.
    """


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Print each distinct warning once."""
    if str(message) not in shown:
        shown.add(str(message))
        say(f"Warning: {message}")
