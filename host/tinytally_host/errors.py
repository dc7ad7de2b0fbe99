"""The host's own errors. Each message is one line, with the cause and the cure."""


class TallyError(ValueError):
    """Input that cannot be used."""


class StoreError(TallyError):
    """The history's database cannot be read or written."""


class UsageError(TallyError):
    """A wrong call, whatever the input."""
