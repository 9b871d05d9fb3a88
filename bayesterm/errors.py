"""Errors that a user can mend, and the warning for a fit that is not yet a result."""

import os
import warnings


class BayestermError(Exception):
    """Something that the user can mend. The message names the cause and the mend."""


class DataError(BayestermError, ValueError):
    """A file or panel that cannot be read, or not without guessing."""


class SettingError(BayestermError, ValueError):
    """An argument, prior or specification that is not valid."""


class ConvergenceWarning(UserWarning):
    """The draws cannot be trusted to represent the posterior."""


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    warnings.warn(text, category, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))
