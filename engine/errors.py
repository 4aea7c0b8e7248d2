"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad usage or input. The message names the place, the cause and the remedy; commands exit with 2."""
