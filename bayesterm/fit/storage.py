"""Reading a fit's NetCDF file."""

import os
from pathlib import Path

import xarray as xr

from bayesterm.data.files import HDF5_SIGNATURE
from bayesterm.errors import DataError
from bayesterm.fit.compact import is_compact
from bayesterm.fit.record import FORMAT, describe, panel_of

LARGE = 9_000_000
"""Bytes of numbers from which a fit is saved compactly by default. With its labels, a whole file stays under 10 MB."""

_GROUPS = ("posterior", "sample_stats", "observed_data")
_KEYS = ("model", "options", "priors", "settings", "states", "entries", "diagnostics")


def read(path: str | os.PathLike[str]) -> xr.DataTree:
    """The file's tree, in memory. Nothing in the file is run."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {path}. Give the name of a fit that `save` or `bayesterm fit` wrote.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            _check_format(opened.attrs.get("bayesterm_format"), path)
            tree = opened.load()
        groups = _GROUPS if is_compact(tree) else (*_GROUPS, "log_likelihood")
        missing = [name for name in groups if name not in tree.children]
        if missing := missing + [key for key in _KEYS if key not in describe(tree)]:
            raise KeyError(missing[0])
        panel_of(tree)
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise DataError(_unreadable(file, error)) from None
    return tree


def is_netcdf(file: Path) -> bool:
    """Whether it is a file that can be read, and starts as NetCDF-4 does."""
    if not file.is_file() or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(4) == HDF5_SIGNATURE


def _check_format(version: object, path: str | os.PathLike[str]) -> None:
    if not str(version).isdecimal():
        raise DataError(f"{path} is a NetCDF file, but not a bayesterm fit. Open it with xarray or ArviZ.")
    if int(str(version)) > FORMAT:
        raise DataError(f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade bayesterm.")


def _unreadable(file: Path, error: Exception) -> str:
    if isinstance(error, PermissionError):
        return f"Cannot read {file}: {error.strerror or error}."
    if not is_netcdf(file):
        return f"{file} is not a bayesterm fit: it is no NetCDF-4 file. Give one that `save` wrote."
    return f"{file} is damaged or cut short ({error}). Copy it again, or fit again."
