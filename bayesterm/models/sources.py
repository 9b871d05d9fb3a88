"""The `[data]` table of a specification, made into a panel."""

import glob
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bayesterm.data.panel import Panel
from bayesterm.data.periods import WEEKDAYS, weekday
from bayesterm.data.readers.read import read_panel
from bayesterm.data.releases.macro_files import read_macro
from bayesterm.data.releases.surveys import read_surveys
from bayesterm.data.sources import datasets
from bayesterm.data.sources.download import cache_folder
from bayesterm.errors import DataError, SettingError

type Table = Mapping[str, Any]
"""A table of a TOML file. Its values are checked against the types of their keys when the file is read."""
type Thinning = Callable[[Panel], Panel] | None

ORIGINS = ("files", "dataset", "sources")
RELEASES: dict[str, Callable[..., Panel]] = {"surveys": read_surveys, "macro": read_macro}
_SHAPING = ("select", "weekday", "resample", "day", "how", "start", "end", "complete", "first", "clock")


def read_data(table: Table, folder: Path, thin: Thinning) -> tuple[Panel, list[Path]]:
    """The panel, and the files that it came from. A source's own reading options override those of the table."""
    _check_one_origin(table)
    shared = {key: value for key, value in table.items() if key not in (*_SHAPING, *RELEASES, "sources")}
    panels, read = [], []
    for source in table.get("sources") or [{}]:
        options = shared | source
        _check_one_origin(options)
        if "dataset" in options:
            panels.append(datasets.load(options.pop("dataset"), **options))
            continue
        paths = _files(options.pop("files"), folder)
        panels.append(read_panel(paths, **options))
        read += paths
    panel = _shaped(panels[0].join(*panels[1:]) if panels[1:] else panels[0], table)
    panel = thin(panel) if thin else panel
    for key, reader in RELEASES.items():
        found = []
        for options in release_entries(table, key):
            paths = _files(options.pop("files"), folder)
            found.append(reader(paths, **options))
            read += paths
        panel = panel.join(found[0].join(*found[1:])) if found else panel
    return panel, read


def release_entries(table: Table, key: str) -> list[dict[str, Any]]:
    """The tables of options under a key of `RELEASES`. A path stands for a table that has only `files`."""
    given = table.get(key, [])
    entries = [
        dict(one) if isinstance(one, Mapping) else {"files": one}
        for one in (given if isinstance(given, list) else [given])
    ]
    if not all(entry.get("files") for entry in entries):
        raise SettingError(f"Each entry of {key} needs files.")
    return entries


def _files(names: str | Path | list[str | Path], folder: Path) -> list[Path]:
    return [path for name in (names if isinstance(names, list) else [names]) for path in _located(name, folder)]


def _check_one_origin(table: Table) -> None:
    given = [key for key in ORIGINS if key in table]
    if len(given) > 1:
        raise SettingError(f"The data are given twice, as {' and as '.join(given)}. Keep one.")
    if not given or not table[given[0]]:
        raise SettingError("There are no data. Name files of quotes, or a dataset such as mcculloch-kwon.")


def _located(name: str | Path, folder: Path) -> list[Path]:
    """A specification's name or pattern, beside it or else in the data folder. A `Path` is taken as it is."""
    if isinstance(name, Path):
        return [name]
    given, places = Path(os.path.expanduser(name)), [folder, cache_folder()]
    for place in places:
        if (place / given).exists():
            return [place / given]
        if matches := sorted(glob.glob(str(given), root_dir=place)):
            return [place / match for match in matches]
    if given.is_absolute():
        raise DataError(f"There is no file {name}.")
    raise DataError(
        f"There is no file {name} in {folder.resolve()} or in {places[1]}. "
        "Put it there, or set BAYESTERM_DATA to the folder that holds it."
    )


def _shaped(panel: Panel, table: Table) -> Panel:
    if "select" in table:
        panel = panel.select(table["select"])
    if "weekday" in table:
        day = weekday("weekday", table["weekday"])
        panel = panel._rows(panel.dates.day_of_week == day, f"No date is a {WEEKDAYS[day].title()}.")
    if "resample" in table:
        panel = panel.resample(table["resample"], table.get("day"), table.get("how", "last"))
    elif "how" in table:
        raise SettingError("how says whether a period gives its last or its mean quotes, so it needs resample.")
    elif "day" in table:
        raise SettingError("day says where a resampled week ends, so it needs resample to be weekly.")
    panel = panel.between(table.get("start"), table.get("end"))
    if table.get("complete"):
        panel = panel.dropna()
    if (first := table.get("first", len(panel))) not in range(1, len(panel) + 1):
        raise DataError(f"first cannot be {first}: the panel has {len(panel):,} dates.")
    return panel.head(first).with_clock(table.get("clock", panel.clock))
