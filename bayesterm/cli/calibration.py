"""The command that checks the inference on simulated panels."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesterm.cli.backtest import Folder, Scheduler, Workers, executor_of
from bayesterm.cli.inputs import takes_study
from bayesterm.cli.output import NOT_CONVERGED, Format, Layout, check_output, say, show
from bayesterm.data.files import FileKind, atomic_write

if TYPE_CHECKING:
    from bayesterm.models.specification import Specification


@takes_study
def calibration(
    study: "Specification",
    replications: Annotated[int, typer.Option(help="Simulated panels, each fitted once.")] = 200,
    plot: Annotated[Path | None, typer.Option(help="Draw the ranks into this PNG file.")] = None,
    folder: Folder = Path("calibration-fits"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    layout: Format = Layout.text,
) -> None:
    """Check that posteriors cover the truth, on panels simulated from the priors with the data's dates and columns."""
    from bayesterm.plots import ranks
    from bayesterm.report.figures.canvas import report_style
    from bayesterm.studies.calibration import check_calibration

    if plot:
        check_output(plot, FileKind.FIGURE, study.files)
    running = {"folder": folder, "executor": executor_of(workers, scheduler), "progress": sys.stderr.isatty()}
    options: dict[str, Any] = {**study.settings, **running}
    result = check_calibration(study.model, study.panel, replications, priors=study.priors, **options)
    show(result.summary(), layout, {"coverage_50": "{:.0%}", "coverage_90": "{:.0%}", "p_value": "{:.3f}"})
    say(repr(result))
    if plot:
        with report_style(), atomic_write(plot) as temporary:
            ranks(result).figure.savefig(temporary, format="png")  # type: ignore[union-attr]
    if not result.passed:
        raise typer.Exit(NOT_CONVERGED)
