"""The errors that are the input's fault, not the program's."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the cure."""


class FitError(InputError):
    """The reference batch cannot give a meaningful model."""
