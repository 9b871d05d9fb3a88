"""Reading a column's name: its maturity, and any word on its kind and unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from bayesterm.data.parsing.codes import by_code
from bayesterm.data.parsing.meaning import FORWARD, SPREAD, Evidence, Meaning
from bayesterm.data.tenors import PER_YEAR, snap

_UNITS = {
    "Y": "years?|yrs?|y|jahr(?:e[ns]?)?|j|ans?|ann[ée]es?|a[nñ]os?|ann[oi]|年",
    "M": "months?|mths?|mon?s?|m|monat(?:e|en|s)?|mois|m[eê]s(?:es?|i)?|[ヶかカケ]月",
    "W": "weeks?|wks?|w|wochen?|semaines?|semanas?|settiman[ae]|週間?",
    "D": "days?|d|tag(?:en?)?|jours?|d[ií]as?|giorn[oi]",
}
_NUMBER = r"\d+(?:[.,]\d+)?|\.\d+"
_TENOR = re.compile(
    rf"(?<![\d.,])({_NUMBER})[\s_-]{{0,3}}(?:"
    + "|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items())
    + r")(?![a-wyz]|x[a-z])"
)
_SPELLED = {
    **dict(zip(["one", "two", "three", "four", "five", "six", "seven", "eight", "nine"], range(1, 10), strict=True)),
    **{"ten": 10, "eleven": 11, "twelve": 12, "fifteen": 15, "eighteen": 18},
    **{"twenty": 20, "thirty": 30, "forty": 40, "fifty": 50},
}
_SPELLED_TENOR = re.compile(rf"\b(?:({'|'.join(_SPELLED)})[ -])?({'|'.join(_SPELLED)})(?=[ -]+(?:year|month|week))")
_KINDS = {
    "swaption": "swaptions?",
    "cap": "caps?",
    "cds": "cds|credit default swaps?",
    "corporate": "corporate",
    "zero": "zeros?|spot|zc",
    "swap": "swaps?|irs",
    "par": "par(?! spread)|constant maturity|cmt",
    "deposit": "deposits?|depo|libor|euribor",
}
_MARKETS = {
    "USD-SOFR": "(?<!term )sofr",
    "EUR-ESTR": "[e€]str|ester",
    "GBP-SONIA": "(?<!term )sonia",
    "JPY-TONA": "tonar?",
    "EUR-EURIBOR": "euribor",
    "USD-LIBOR": "libor",
}
_QUOTES = {"normal_vol": "normal vol(?:s|atility)?", "black_vol": "(?:black|lognormal) vol(?:s|atility)?"}
_RATE_UNITS = {"percent": r"%|percent|per cent|pct|pcpa|prozent", "bp": "bps?|basis points?", "decimal": "decimals?"}
_COMPOUNDING = {0: "continuous(?:ly)?", 2: "semi ?annual(?:ly)?", 1: "(?<!semi )annual(?:ly)?", 4: "quarterly"}
_COMPOUNDED = {times: f"{word} compound(?:ed|ing)|compounded {word}" for times, word in _COMPOUNDING.items()}
_DISCOUNT = re.compile(
    r"bank discount|discount basis"
    r"|bills?\b(?:(?!\band\b|bond).){0,40}\b(?:rates? of discount|discount(?: rate| yield|\b(?! [a-z])))"
)
_NO_DISCOUNT = re.compile(r"equivalent|convert|\bnot (?:\w+ ){0,4}discount")
_CHANGE = "a difference or a change"
_NEVER_QUOTES = {"a discount factor": "discount factors?", FORWARD: "(?:zero|coupon) (?:forward|fwd)s?"}
_SELDOM_QUOTES = {FORWARD: "forwards?|fwds?", _CHANGE: "slope|changes?|chg|minus", SPREAD: "spreads?"}
_RANGE = re.compile(r"(?:^\d(?:.*\d)? ?- ?| \d+-|\d ?[a-z]{0,6} ?(?:to|bis) ?|^(?:over|under|up to) |[<>]=? ?)$")
_CURRENCY = re.compile(r"(?<![a-z])(usd|eur|gbp|jpy|chf|cad|aud|nzd|sek|nok|dkk|cny|hkd|pln|czk|zar|mxn|brl)(?![a-z])")
_STRIKE = re.compile(r"atm ?[-+] ?\d+(?:\.\d+)? ?bps?|-?\d+(?:\.\d+)?%")


def clean(text: str) -> str:
    """`text` with full-width and invisible characters made plain, and single spaces."""
    text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))
    return " ".join(text.split())


def plain_name(text: str) -> str:
    """A name in lower case, with spaces for underscores and brackets, to be compared with known ones."""
    return " ".join(re.sub(r"[_():#\[\]]", " ", clean(text[:100]).lower()).split())


def is_tenor(text: str) -> bool:
    """Whether `text` is a maturity with its unit and nothing else, such as "3 Mo" or "2Yx10Y"."""
    text = text.lower()
    return len(text) < 20 and text[:1].isdecimal() and _TENOR.sub("", text).strip(" x×") == ""


def read_title(text: str) -> Meaning:
    """What a title says of every column. Prose is read with more caution than a name."""
    text = re.sub(r"\d ?%|(?i:\bnotes?:(?s:.*))", " ", text[:5000])
    said = read_words(text)
    kinds = _present(_KINDS, _words(text))
    if len(kinds) > 1 and kinds[0] not in ("swaption", "cap", "cds", "corporate"):
        said = replace(said, kind="")
    unusable = "" if said.unusable in (SPREAD, _CHANGE) else said.unusable
    return replace(said, currency="", discount="title" if said.discount else "", unusable=unusable)


@lru_cache(maxsize=4096)
def read_name(name: str) -> Meaning:
    """What one header cell says: "3 Mo", "DGS10", "USD swap 10Y (%)", "2Yx10Y", "120", "r120" and so on."""
    name = clean(name[:400])
    if known := by_code(name):
        return replace(known, name=name)
    said = replace(read_words(name), name=name)
    text = re.sub(r"(?<=[a-z])\.(?=\d)", " ", name.lower())  # as between the parts of a code
    text = re.sub(r"(?<=\d[wmy])d=", " ", text.replace("swd=", "1wd="))  # Refinitiv's deposits: 3MD=, SWD=
    if said.kind in ("cap", "swaption") or re.search(r"\d[ym] ?x", text):
        strike = _STRIKE.search(text)
        text = _STRIKE.sub(" ", text)
        said = replace(said, strike=strike[0] if strike else "", unit=read_words(text).unit)
    text = _SPELLED_TENOR.sub(lambda m: str(_SPELLED.get(m[1], 0) + _SPELLED[m[2]]), text)
    text = re.sub(r"^(years?|yr|months?|weeks?)[ _]?(\d+)$", r"\2 \1", text)
    if re.fullmatch(r"o/n|on|overnight", text):
        text = "1d"
    text = re.sub(r"(?<![\d.])(\d+)/([1-9]\d*)(?= ?y)", lambda m: f"{int(m[1]) / int(m[2]):.9f}", text)
    found = list(_TENOR.finditer(text))
    years = [snap(float(m[1].replace(",", ".")) / PER_YEAR[m.lastgroup or "Y"], 1e-6) for m in found]
    if found:
        in_code = re.search("[a-z]$", text[: found[0].start()])
        said = replace(said, evidence=Evidence.DIGITS if in_code else Evidence.LABEL)
    if len(found) == 2:
        between = text[found[0].end() : found[1].start()].strip(" _")
        if not between and (found[0].lastgroup, found[1].lastgroup) == ("Y", "M") and years[1] < 1:
            return replace(said, maturity=snap(sum(years)))
        if between in ("x", "×", "*", "into") or (said.kind == "swaption" and between in ("", "-", "/")):
            return replace(said, expiry=years[0], maturity=years[1], kind="swaption")
        if not between:
            return replace(said, expiry=years[0], maturity=years[1])
        if said.kind == "swap" and re.search(r"\b(?:vs?|versus|against)\b", between):
            return replace(said, maturity=years[0])
    if len(set(years)) > 1 or (found and _RANGE.search(text[: found[0].start()])):
        return replace(said, unusable="named after several maturities")
    if years:
        return replace(said, maturity=years[0]) if years[0] else replace(said, unusable="of maturity zero")
    if grid := re.fullmatch(rf"({_NUMBER}) ?[x×] ?({_NUMBER})", text):
        expiry, tenor = (float(part.replace(",", ".")) for part in grid.groups())
        return replace(said, expiry=expiry, maturity=tenor, evidence=Evidence.NUMBER)
    if re.search(r"\b(?:over|under) \d", text):
        return replace(said, unusable="named after several maturities")
    numbers = re.findall(_NUMBER, text)
    if len(numbers) == 1 and not re.match(r"unnamed|col(?:umn)?[ _]?\d|field|-", text):
        evidence = Evidence.NUMBER if numbers[0] == text else Evidence.DIGITS
        return replace(said, number=float(numbers[0].replace(",", ".")), evidence=evidence)
    return said


def read_words(text: str) -> Meaning:
    """What the words of a name or title say about the kind of quote, its unit and its compounding."""
    text = _words(text)
    kinds, units, quotes = _present(_KINDS, text), _present(_RATE_UNITS, text), _present(_QUOTES, text)
    if "%" in text and "percent" not in units:
        units.append("percent")
    compounding = _present(_COMPOUNDED, text)
    kind = kinds[0] if kinds else ""
    if kind == "zero" and len(kinds) > 1:
        kind = ""
    if kind == "corporate":
        quotes = [quote for quote in ("zero", "par") if quote in kinds]
    unusable = _present(_NEVER_QUOTES, text)
    if kind not in ("zero", "cap", "swaption", "cds"):
        unusable += _present(_SELDOM_QUOTES, text)
    currencies = set(_CURRENCY.findall(text))
    currency, markets = currencies.pop().upper() if len(currencies) == 1 else "", _present(_MARKETS, text)
    libor = markets == ["USD-LIBOR"]  # in whichever currency
    return Meaning(
        currency=currency,
        market=markets[0] if len(markets) == 1 and (currency == "USD" or not libor) else "",
        day_count="ACT/360" if libor and kind == "deposit" and currency in ("USD", "EUR", "JPY", "CHF") else "",
        kind=kind,
        quote=quotes[0] if len(quotes) == 1 else "",
        unit=units[0] if len(units) == 1 else "",
        compounding=compounding[0] if len(compounding) == 1 else None,
        discount="name" if _DISCOUNT.search(text) and not _NO_DISCOUNT.search(text) else "",
        unusable=unusable[0] if unusable else "",
    )


def _words(text: str) -> str:
    """The text in lower case, with spaces between its words, also around an index that a code runs into."""
    return re.sub(r"[_\-:]|(?<=[a-z])(?=euribor|libor)|(?<=ibor)(?=[a-z])", " ", clean(text).lower())


def _present[K](table: Mapping[K, str], text: str) -> list[K]:
    return [key for key, words in table.items() if re.search(rf"(?<![a-z])(?:{words})(?![a-z])", text)]


def maturity_unit_in(text: str) -> str:
    """The unit, "years", "months", "weeks" or "days", if `text` names just one, as in "Maturity (months)"."""
    found = set(re.findall(r"(?<![a-z])(?<!\d)(?<!\d[ -])(years|yrs|months|weeks|days)(?![a-z])", text.lower()))
    return found.pop().replace("yrs", "years") if len(found) == 1 else ""
