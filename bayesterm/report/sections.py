"""What the report gives of each fit: its findings on the first page, and the sections of its own part."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module

from bayesterm.errors import BayestermError
from bayesterm.report.finding import Finding
from bayesterm.report.markup import Section, callout
from bayesterm.report.subject import Subject

# In order, "module.function" in `figures`. Each takes a Subject, and gives its Finding or Section, or None if it does
# not apply.
_FINDINGS: list[str] = [
    "outlook.curve_finding",
    "outlook.forecast_finding",
    "outlook.term_premium_finding",
    "prices.volatility_finding",
    "credit.default_finding",
]
_SECTIONS: list[str] = [
    "parameters.parameters_section",
    "parameters.priors_section",
    "factors.factors_section",
    "shadow.shadow_rate_section",
    "quotes.fitted_section",
    "quotes.errors_section",
    "factors.loadings_section",
    "outlook.forecast_section",
    "outlook.term_premium_section",
    "volatility.volatility_section",
    "prices.prices_section",
    "credit.credit_section",
    "checks.checks_section",
]


def findings(subject: Subject) -> Iterator[Finding]:
    """Those that the fit can give. Its `sections` say why it cannot give the others."""
    for place in _FINDINGS:
        with suppress(BayestermError):
            if finding := subject.once(_function(place)):
                yield finding


def sections(subject: Subject) -> Iterator[Section]:
    """A section that fails for a reason that the user can mend is listed at the end, with that reason."""
    left_out: dict[str, list[str]] = {}
    for place in _SECTIONS:
        try:
            if section := _function(place)(subject):
                yield section
        except BayestermError as error:
            left_out.setdefault(str(error), []).append(place.split(".")[1].removesuffix("_section").replace("_", " "))
    if left_out:
        yield Section(
            "Not shown", [callout(f"{', '.join(names).capitalize()}: {why}") for why, names in left_out.items()]
        )


def _function(place: str) -> Callable:
    module, function = place.split(".")
    return getattr(import_module(f"bayesterm.report.figures.{module}"), function)
