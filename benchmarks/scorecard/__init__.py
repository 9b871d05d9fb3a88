"""The tables of docs/scorecard.md, one module a part."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # the other benchmarks are scripts, which import each other by name
