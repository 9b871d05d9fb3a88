"""A fit's report."""

from functools import cached_property
from typing import TYPE_CHECKING

from bayesterm.fit.base import FitBase

if TYPE_CHECKING:
    from bayesterm.report.subject import Subject


class Reporting(FitBase):
    @cached_property
    def _subject(self) -> "Subject":
        from bayesterm.report.subject import Subject

        records = self._description, self.idata, self.panel, self._entries, self._priors, self.diagnostics
        return Subject(self.name, *records, lambda: self._posterior)
