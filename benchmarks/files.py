"""`bayesterm fit afns-correlated FILE` on each publisher's file that holds a whole curve, as downloaded.

    BAYESTERM_DATA=folder python benchmarks/files.py [PATTERN ...] [-- MODEL [OPTIONS OF THE FIT]]

Each fit is a process of its own, and is kept in results/files.
"""

import os
import subprocess
import sys
import time
from fnmatch import fnmatch
from pathlib import Path

import bayesterm as bt

FILES = {
    "treasury/daily-treasury-rates.csv": [],
    "boe/nominal-month-end.xlsx": ["--sheet", "spot curve"],
    "ecb/svensson-parameters.csv": [],
    "gsw/GSW_CurveParam.xls": [],
    "gsw/FED-SVENY.csv": [],
    "h15/swaps.csv": [],
    "h15/treasury.csv": [],
    "jgb/jgbcm_all.csv": [],
}
HEADINGS = (
    "file",
    "dates × columns",
    "states",
    "exit status",
    "R-hat",
    "least ESS",
    "divergences",
    "seconds",
    "CPU seconds",
    "peak GB",
)


def measure(name: str, options: list[str]) -> list[str]:
    out = Path("results/files", "".join([name.replace("/", "-"), *options, ".nc"]))
    out.parent.mkdir(parents=True, exist_ok=True)
    source = Path(os.environ["BAYESTERM_DATA"], name)
    model, *options = *options, *FILES[name], "--seed", "1"
    command = [sys.executable, "-m", "bayesterm", "fit", model, source, *options]
    began = time.perf_counter()
    with out.with_suffix(".log").open("w") as log:
        process = subprocess.Popen([*command, "--out", out], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    seconds, status = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if status not in (0, 3):
        return [f"`{name}`", "", "", str(status), *[""] * 6]
    fit = bt.load(out)
    found, size = fit.diagnostics, "{:,} × {}".format(*fit.panel.values.shape)
    figures = [f"{found.max_rhat:.3f}", f"{min(found.min_ess_bulk, found.min_ess_tail):,.0f}", str(found.divergences)]
    costs = [f"{seconds:,.0f}", f"{usage.ru_utime + usage.ru_stime:,.0f}", f"{usage.ru_maxrss / 1e6:.1f}"]
    return [f"`{name}`", size, fit._description["states"], str(status), *figures, *costs]


def main() -> None:
    words = sys.argv[1:]
    cut = words.index("--") if "--" in words else len(words)
    patterns, options = words[:cut] or ["*"], words[cut + 1 :] or ["afns-correlated"]
    print(f"| {' | '.join(HEADINGS)} |\n" + "|---" * len(HEADINGS) + "|")
    for name in FILES:
        if any(fnmatch(name, pattern) for pattern in patterns):
            print(f"| {' | '.join(measure(name, options))} |", flush=True)


if __name__ == "__main__":
    main()
