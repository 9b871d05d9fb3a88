"""Errors that a user can mend, and the warning for a fit that is not yet a result."""


class BayestermError(Exception):
    """Something that the user can mend. The message names the cause and the mend."""


class DataError(BayestermError, ValueError):
    """A file or panel that cannot be read, or not without guessing."""


class SettingError(BayestermError, ValueError):
    """An argument, prior or specification that is not valid."""


class ConvergenceWarning(UserWarning):
    """The draws cannot be trusted to represent the posterior."""
