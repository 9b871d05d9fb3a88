"""Saving a new fit, so that neither it nor an earlier fit is lost."""

import os
import sys
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import typer

import bayesterm as bt
from bayesterm.cli.output import say
from bayesterm.errors import SettingError


def save_fit(fit: "bt.Fit", out: Path, whole: bool = False) -> Path:
    """Save the fit as `out`, or beside it if Ctrl-C cut the fit short and `out` exists. Returns the file.

    If the file cannot be written, the fit is saved elsewhere, and the error says where.
    """
    if fit._interrupted and os.path.exists(out.expanduser()):
        earlier, out = out, _unused(out.expanduser(), "interrupted")
        say(f"Sampling was interrupted, so {earlier} stays as it was. The draws made so far go to {out}.")
    try:
        fit.save(out, whole=whole or None)
    except SettingError as error:
        raise SettingError(f"{error} {rescue(fit, out, whole)}") from None
    return out


def rescue(fit: "bt.Fit", wanted: Path, whole: bool = False) -> str:
    """Save a fit that would otherwise be lost, and return a sentence that says where it is.

    It tries the working, home and temporary folders. If none takes the fit, it asks a user at a terminal for a place.
    """
    for folder in (os.getcwd, Path.home, tempfile.gettempdir):
        with suppress(SettingError, OSError):
            fit.save(file := _unused(Path(folder(), wanted.name), "rescued"), whole=whole or None)
            return f"The fit is not lost: it was saved as {file}."
    while sys.stdin.isatty():
        file = Path(typer.prompt("The fit could not be saved. Free some space, and name a file for it", err=True))
        try:
            fit.save(file, whole=whole or None)
        except SettingError as error:
            say(str(error))
        else:
            return f"The fit is not lost: it was saved as {file}."
    return "The fit could not be saved in the working, home or temporary folder either."


def _unused(path: Path, label: str) -> Path:
    """The first of NAME.label.nc, NAME.label-2.nc and so on that does not exist."""
    names = (f"{path.stem}.{label}{f'-{number}' * (number > 1)}.nc" for number in count(1))
    return next(file for name in names if not os.path.lexists(file := path.with_name(name)))
