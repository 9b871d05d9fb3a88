"""What a file says about a column, and how firmly."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

FORWARD = "a forward rate"
SPREAD = "a spread"
MAPPING = "with columns, as in 'name=10Y'"
"""Ends every refusal that concerns a maturity, since the user's own word always settles one."""


class Evidence(IntEnum):
    """Where a maturity comes from, weakest first."""

    NONE = 0
    DIGITS = 1  # inside an unknown code: "FZCY25D"
    NUMBER = 2  # alone: "0.25"
    LABEL = 3  # with its unit: "3 months"
    KNOWN_CODE = 4  # "DGS3MO"
    USER = 5


@dataclass(frozen=True)
class Meaning:
    """What a file says about one column. An empty field is one that it leaves open.

    number: a maturity whose unit is not stated.
    discount: what calls it a discount rate, as bills are quoted: its own name or code, or only a title.
    market: the name of a market's convention, which counts only for the kinds of quote that it has.
    parameter: the name of a parameter of a Svensson curve, such as "BETA0".
    daily: for a series of period averages, the code of the daily series.
    unusable: why the column is no quote that a model takes. It is left out.
    doubt: why its maturity cannot be trusted. It is refused.
    """

    name: str = ""
    maturity: float = 0.0
    number: float = 0.0
    evidence: Evidence = Evidence.NONE
    expiry: float = 0.0
    kind: str = ""
    quote: str = ""
    unit: str = ""
    strike: str = ""
    compounding: int | None = None
    frequency: int | None = None
    day_count: str = ""
    discount: Literal["", "name", "title"] = ""
    market: str = ""
    currency: str = ""
    parameter: str = ""
    publisher: str = ""
    daily: str = ""
    unusable: str = ""
    doubt: str = ""

    def filled(self, fallback: "Meaning") -> "Meaning":
        """This meaning, with the fields that it leaves open taken from `fallback`."""
        skip = {"number", "doubt"} if self.maturity else set()
        if self.kind and fallback.kind and self.kind != fallback.kind:
            skip |= {"quote", "compounding", "frequency", "day_count", "discount", "market", "publisher"}
        stated, other = vars(self), vars(fallback)
        taken = {name: other[name] for name, empty in _EMPTY.items() if stated[name] == empty != other[name]}
        taken = {name: value for name, value in taken.items() if name not in skip}
        return replace(self, **taken) if taken else self

    def without_maturity(self) -> "Meaning":
        return replace(self, maturity=0.0, number=0.0, expiry=0.0, evidence=Evidence.NONE, doubt="")


_EMPTY = vars(Meaning())
