"""The two ways in which a run ends early."""


class BiaddError(ValueError):
    """A problem that the user can fix. The message says what is wrong, where, and what to do."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""
