"""Measures the scorecard's parts, and writes their tables into docs/scorecard.md.

    BAYESTERM_DATA=folder python -m benchmarks.scorecard [PART ...]

Each fit is kept under results/, so a run resumes. After changing the package, empty that folder.
"""

import argparse
import os
import warnings
from importlib import import_module

from benchmarks.scorecard.page import PAGE, with_tables

PARTS = ("volatility", "forecasts", "peers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", choices=PARTS, help="by default all")
    parts = parser.parse_args().parts or PARTS
    if not os.path.isdir(os.environ.get("BAYESTERM_DATA", "")):
        parser.error("Set BAYESTERM_DATA to the folder of the publishers' files. docs/scorecard.md lists them.")
    warnings.simplefilter("ignore")  # the tables show what they say
    for part in parts:
        print(f"{part}: measuring what results/ does not hold", flush=True)
        tables = import_module(f"benchmarks.scorecard.{part}").tables()
        PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8"), tables), encoding="utf-8")


if __name__ == "__main__":
    main()
