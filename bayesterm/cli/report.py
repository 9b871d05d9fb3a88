"""The commands that end in a report: on saved fits, on files of quotes, and on the bundled yields."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesterm as bt
from bayesterm.cli.fitting import fitted, show_comparison
from bayesterm.cli.inputs import by_name, load_fits, specified, study_options
from bayesterm.cli.options import first_from
from bayesterm.cli.output import NOT_CONVERGED, Layout, check_output, say
from bayesterm.cli.saving import rescue
from bayesterm.data.files import FileKind
from bayesterm.errors import SettingError

_QUICK = {"seed": 1, "draws": 500, "starts": 9}
_DEMO_MODELS = ("afns-correlated", "afns-shrunk")
_DEMO_DATA = {"dataset": "mcculloch-kwon", "start": "1983", "select": ["2M", "3M", "6M", "1Y", "3Y", "5Y", "10Y"]}

_FILES = (
    "Files of quotes, which are joined and fitted; one TOML specification; or saved fits, each named after its file."
)
_MODELS = (
    "For quotes, the model to fit: auto, a name, or your own FILE.py[:Name]. Repeat it to stack several. "
    "For a specification or a saved fit of your own model, the file that declares it."
)


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the fits and report.html.")] = Path("demo"),
    seed: Annotated[int, typer.Option(help="The same seed gives the same draws.")] = 1,
) -> None:
    """Fit two models to the bundled US yields, compare them, and write a report."""
    check_output(out / "report.html", FileKind.PAGE)
    studies = specified(_DEMO_MODELS, _DEMO_DATA | _QUICK | {"seed": seed, "draws": 700})
    _write(_fit_all(studies, out), out / "report.html", "US Treasury yields, 1983 to 1991", saved=True)


@first_from(study_options)
def report(
    options: dict[str, Any],
    paths: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=_FILES)] = None,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("report.html"),
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    model: Annotated[list[str] | None, typer.Option("--model", metavar="MODEL", help=_MODELS)] = None,
    save: Annotated[Path | None, typer.Option(help="A folder in which to keep each new fit, as MODEL.nc.")] = None,
    all_columns: Annotated[bool, typer.Option("--all-columns", help="Fit every column, however many.")] = False,
) -> None:
    """Write one self-contained HTML report: on saved fits, or on quotes, to which it fits the recommended model.

    Of many dates it fits weekly or monthly ones, unless --resample says which; and of many maturities up to eight,
    unless you name them. By default it makes 500 draws a chain from seed 1. The status is 3 if a new fit did not
    converge.
    """
    paths = paths or []
    check_output(out, FileKind.PAGE, paths)
    if not (saved := [path for path in paths if _is_saved_fit(path)]):
        studies = _studies(paths, model or [], options, all_columns)
        check_output(out, FileKind.PAGE, studies[0].files)
        source = ", ".join(path.name for path in paths[:2]) + ", …" * (len(paths) > 2) or options["dataset"]
        _write(_fit_all(studies, save), out, title or f"Term-structure report: {source}", saved=bool(save))
        return
    if quotes := [path for path in paths if path not in saved]:
        raise SettingError(f"{saved[0]} is a saved fit and {quotes[0]} is not. Give either fits or files of quotes.")
    if unused := [*options, *["save"] * bool(save), *["all_columns"] * all_columns]:
        raise SettingError(f"--{unused[0].replace('_', '-')} is for files of quotes, and {saved[0]} is a saved fit.")
    bt.write_report(load_fits(paths, model), out, title)
    say(f"Wrote {out}.")


def _is_saved_fit(path: Path) -> bool:
    from bayesterm.fit.storage import is_netcdf

    return path.suffix.lower() == ".nc" or is_netcdf(path.expanduser())


def _studies(
    paths: list[Path], models: list[str], options: dict[str, Any], all_columns: bool
) -> "list[bt.Specification]":
    from bayesterm.models.files import is_file_reference

    if any(str(name).lower().endswith(".toml") for name in (*paths, *models)):
        if len(paths) != 1 or len(models) > 1 or not all(map(is_file_reference, models)):
            raise SettingError(
                "A specification names its own model and files. Give it alone: bayesterm report STUDY.toml"
            )
        return specified([str(paths[0])], options, model_file=models[0] if models else None)
    files = {"files": paths} if paths else {}
    return specified(models, _QUICK | options | files, partial(_thinned, options, all_columns, bool(models)))


def _thinned(options: dict[str, Any], all_columns: bool, modelled: bool, panel: "bt.Panel") -> "bt.Panel":
    """Columns that the user named one by one all stay; those of a pattern need not. Options stay for a named model."""
    from bayesterm.data.readers.thinning import fewer_columns, fewer_dates, without_options

    named = max(len(options.get(option, ())) for option in ("columns", "maturities"))
    if not all_columns and len(panel.columns) > named:
        panel = fewer_columns(panel if modelled else without_options(panel))
    return panel if "resample" in options else fewer_dates(panel)


def _fit_all(studies: "Sequence[bt.Specification]", folder: Path | None) -> "dict[str, bt.Fit]":
    from bayesterm.fit.base import raise_if_interrupted

    models = [study.model for study in studies]
    named = {name: studies[models.index(model)] for name, model in by_name(models).items()}
    files = {name: folder / f"{name}.nc" for name in named} if folder else {}
    for file in files.values():
        check_output(file, FileKind.FIT)
    fits = {}
    for name, study in named.items():
        fits[name] = fitted(study, files.get(name))
        raise_if_interrupted(fits[name])
    if len(fits) > 1:
        say("")
        show_comparison(fits, Layout.text)
    return fits


def _write(fits: "dict[str, bt.Fit]", out: Path, title: str, saved: bool) -> None:
    """The report on new fits. If it cannot be written, fits that are not yet `saved` are kept."""
    try:
        bt.write_report(fits, out, title)
    except SettingError as error:
        kept = [] if saved else [rescue(fit, out.with_name(f"{name}.nc")) for name, fit in fits.items()]
        raise SettingError(" ".join([str(error), *kept])) from None
    say(f"\nWrote {out}. Open it in a browser.")
    if not all(fit.diagnostics.converged for fit in fits.values()):
        raise typer.Exit(NOT_CONVERGED)
