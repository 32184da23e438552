"""The exception and the warning category that kmjax raises."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result is doubtful. The same text is kept, with a stable code, in the result's `warnings`."""
