"""The exceptions that multileap raises on purpose."""


class InputError(ValueError):
    """A model, setting or folder cannot be used. The message is short and names the cause."""


class SamplingStopped(Exception):
    """A chunk was abandoned because its caller asked for a stop."""
