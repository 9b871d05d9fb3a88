"""Errors that a user can mend, and the warnings for a fit that is not yet a result."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class BayestermError(Exception):
    """Something that the user can mend. The message names the cause and the mend."""


class DataError(BayestermError, ValueError):
    """A file or panel that cannot be read, or not without guessing."""


class SettingError(BayestermError, ValueError):
    """An argument, prior or specification that is not valid."""


class DataWarning(UserWarning):
    """Quotes that are clearly wrong were set aside as missing."""


class ConvergenceWarning(UserWarning):
    """The draws cannot be trusted to represent the posterior."""


class CredibilityWarning(UserWarning):
    """The posterior is not true to the data, however well it has converged. See `Diagnostics.credible`."""


class MartingaleWarning(UserWarning):
    """A scenario set under Q does not reprice the curve that it starts from."""


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    warnings.warn(text, category, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


@contextmanager
def quietly() -> Iterator[None]:
    """Without a fit's warnings, for a caller that shows its diagnostics itself."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, CredibilityWarning, DataWarning):
            warnings.simplefilter("ignore", category)
        yield
