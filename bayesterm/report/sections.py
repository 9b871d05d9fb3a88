"""What the report gives of each fit: its findings on the first page, and the sections of its own part."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from bayesterm.errors import BayestermError
from bayesterm.report.figures import checks, credit, factors, outlook, parameters, prices, quotes, shadow, volatility
from bayesterm.report.finding import Finding
from bayesterm.report.markup import Section, callout
from bayesterm.report.subject import Subject

# In order. Each gives None if it does not apply.
_FINDINGS: list[Callable[[Subject], Finding | None]] = [
    outlook.curve_finding,
    outlook.forecast_finding,
    outlook.term_premium_finding,
    prices.volatility_finding,
    credit.default_finding,
]
_SECTIONS: list[Callable[[Subject], Section | None]] = [
    parameters.parameters_section,
    parameters.priors_section,
    factors.factors_section,
    shadow.shadow_rate_section,
    quotes.fitted_section,
    quotes.errors_section,
    factors.loadings_section,
    outlook.forecast_section,
    outlook.term_premium_section,
    volatility.volatility_section,
    prices.prices_section,
    credit.credit_section,
    checks.checks_section,
]


def findings(subject: Subject) -> Iterator[Finding]:
    """Those that the fit can give. Its `sections` say why it cannot give the others."""
    for make in _FINDINGS:
        with suppress(BayestermError):
            if finding := subject.once(make):
                yield finding


def sections(subject: Subject) -> Iterator[Section]:
    """A section that fails for a reason that the user can mend is listed at the end, with that reason."""
    left_out: dict[str, list[str]] = {}
    for make in _SECTIONS:
        try:
            if section := make(subject):
                yield section
        except BayestermError as error:
            left_out.setdefault(str(error), []).append(make.__name__.removesuffix("_section").replace("_", " "))
    if left_out:
        yield Section(
            "Not shown", [callout(f"{', '.join(names).capitalize()}: {why}") for why, names in left_out.items()]
        )
