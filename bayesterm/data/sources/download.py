"""Fetching publishers' files into a cache."""

import datetime
import http.client
import os
import re
import time
import urllib.error
import urllib.request
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from bayesterm import __version__
from bayesterm.data.files import atomic_write
from bayesterm.data.limits import MAX_BYTES
from bayesterm.data.readers.read import read_panel
from bayesterm.errors import DataError, SettingError, warn

ADDRESSES = {
    "fed": "https://www.federalreserve.gov/data/yield-curve-tables/feds200628.csv",
    "treasury": "https://home.treasury.gov/resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv"
    "/{0}/all?type=daily_treasury_yield_curve&field_tdr_date_value={0}&page&_format=csv",
    "fred": "https://fred.stlouisfed.org/graph/fredgraph.csv?id={0}",
    "ecb": "https://data-api.ecb.europa.eu/service/data/YC/B.U2.EUR.4F.G_N_A.SV_C_YM.BETA0+BETA1+BETA2+BETA3+TAU1+TAU2"
    "?format=csvdata&detail=dataonly",
    "jgb": "https://www.mof.go.jp/jgbs/reference/interest_rate/data/jgbcm_all.csv",
}
SOURCES = "fed, treasury, treasury:2020-2024, fred:DGS2,DGS10, ecb, jgb"

_FILES = {"fed": "gsw/feds200628.csv", "ecb": "ecb/svensson-parameters.csv", "jgb": "jgb/jgbcm_all.csv"}
_FIRST_TREASURY_YEAR = 1990


@dataclass(frozen=True)
class _Item:
    """One file. `year` is the only year that it covers, if it covers one."""

    address: str
    name: str
    year: int | None = None


def cache_folder() -> Path:
    """The folder named by BAYESTERM_DATA, or else the user's cache."""
    return Path(os.environ.get("BAYESTERM_DATA") or user_cache_path("bayesterm")).expanduser()


def fetch(source: str, folder: Path | None = None, *, refresh: bool = False, timeout: float = 60.0) -> Iterator[Path]:
    """Yield the files of `source`, downloading those that are not cached; with `refresh`, all that may have changed.

    A past year that was cached unfinished is downloaded again in any case, since it would leave a hole.
    `timeout` is the longest silence of a server in seconds, and a tenth of the time allowed for one file.
    """
    if not 0 < timeout < 1e6:
        raise SettingError(f"timeout cannot be {timeout!r}. Give a positive number of seconds.")
    items = _items(source)
    for item in items:
        path = (folder or cache_folder()) / item.name
        past = item.year if item.year and item.year < datetime.date.today().year else None
        cached = path.is_file()
        if not cached or (not _is_whole(path, past) if past else refresh):
            try:
                data = _get(item.address, timeout, path)
                if item.year and not past and len(items) > 1 and data.strip().count(b"\n") == 0:
                    continue  # the year has had no trading day yet
                _store(data, path, item.address)
                if past:
                    _note_if_short(path, past)
            except DataError as error:
                if refresh or not cached:
                    raise
                warn(f"The cached file of {past} may lack the end of that year. {error}")
        yield path


def _is_whole(path: Path, year: int) -> bool:
    """Whether a year's file is all that there will be. A copy is newly dated, so the content must say so too."""
    return fetched_on(path).year > year and (_marker(path).exists() or _reaches_end(path, year))


def _reaches_end(path: Path, year: int) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            last = read_panel(path).dates[-1].date()
    except DataError:
        return False
    return last >= np.busday_offset(f"{year}-12-31", 0, roll="backward").item()


def _note_if_short(path: Path, year: int) -> None:
    """Say so if the publisher's own file ends early. A week into the next year, stop asking for more."""
    _marker(path).unlink(missing_ok=True)
    if not _reaches_end(path, year):
        warn(f"The publisher's file of {year}, {path}, ends before that year does. Delete it to ask again.")
        if datetime.date.today() > datetime.date(year + 1, 1, 7):
            _marker(path).touch()


def _marker(path: Path) -> Path:
    return path.with_name(f".{path.name}.final")


def fetched_on(path: Path) -> datetime.date:
    return datetime.date.fromtimestamp(path.stat().st_mtime)


def _items(source: str) -> list[_Item]:
    name, _, detail = (part.strip() for part in str(source).partition(":"))
    name = name.lower()
    if name in _FILES and not detail:
        return [_Item(ADDRESSES[name], _FILES[name])]
    if name == "fred":
        codes = dict.fromkeys(code.strip().upper() for code in detail.split(","))
        if not all(re.fullmatch(r"[A-Z0-9_]{1,40}", code) for code in codes):
            raise SettingError(f"Name FRED's series by their codes, as in fred:DGS2,DGS10, not {source!r}.")
        return [_Item(ADDRESSES[name].format(code), f"fred/{code}.csv") for code in codes]
    if name == "treasury":
        now = datetime.date.today().year
        span = re.fullmatch(r"(\d{4})(?:-(\d{4}))?", detail or f"{_FIRST_TREASURY_YEAR}-{now}")
        if not span or not _FIRST_TREASURY_YEAR <= int(span[1]) <= int(span[2] or span[1]) <= now:
            raise SettingError(f"Give years from {_FIRST_TREASURY_YEAR} to {now}, as in treasury:2020-2024.")
        years = range(int(span[1]), int(span[2] or span[1]) + 1)
        return [_Item(ADDRESSES[name].format(y), f"treasury/daily-treasury-rates-{y}.csv", y) for y in years]
    raise SettingError(f"There is no source {source!r}. Write one like these: {SOURCES}; mcculloch-kwon is bundled.")


def _get(address: str, timeout: float, path: Path) -> bytes:
    # FRED leaves a client that it does not know waiting, whereas the Federal Reserve Board refuses urllib's own name.
    fred = address.startswith(ADDRESSES["fred"].format(""))
    request = urllib.request.Request(address, headers={} if fred else {"User-Agent": f"bayesterm/{__version__}"})
    deadline = time.monotonic() + 10 * timeout
    data = bytearray()
    try:
        with urllib.request.urlopen(request, timeout=timeout) as response:
            while chunk := response.read1(1 << 20):
                data += chunk
                if len(data) > MAX_BYTES:
                    raise DataError(f"{address} is beyond the limit of {MAX_BYTES // 10**6} MB.")
                if time.monotonic() > deadline:
                    raise TimeoutError
            if response.length:
                raise http.client.IncompleteRead(b"")
        return bytes(data)
    except urllib.error.HTTPError as error:
        error.close()
        cause = f"the server answered {error.code} {error.reason}. Check the name, or try later"
    except http.client.HTTPException:
        cause = "the transfer broke off. Try again"
    except OSError as error:
        reason = getattr(error, "reason", error)
        slow = isinstance(reason, TimeoutError)
        cause = "it timed out. Try a longer timeout" if slow else f"{reason}. Check that you are online"
    kept = f" The copy of {fetched_on(path)} is kept." if path.is_file() else ""
    raise DataError(f"Cannot download {address}: {cause}, or fetch it in a browser and save it as {path}.{kept}")


def _store(data: bytes, path: Path, address: str) -> None:
    """Replace the cached file only by one that holds dated quotes, not by a page of apologies."""
    with atomic_write(path) as temporary, warnings.catch_warnings(action="ignore"):
        temporary.write_bytes(data)
        try:
            if temporary.parent.name == "fred":  # a series' name need not say what it is
                read_panel(temporary, "zero", unit="bp", columns={path.stem: "1Y"})
            else:
                read_panel(temporary)
        except DataError as error:
            cause = str(error).removeprefix(f"{temporary.name}: ")
            raise DataError(f"What {address} sent was not saved. {cause}") from None
