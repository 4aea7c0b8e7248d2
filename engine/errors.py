"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad usage or input. The message names the place, the cause and the remedy; commands exit with 2.

    >>> import tickratio
    >>> try:
    ...     tickratio.Run("elsewhere")
    ... except tickratio.InputError as error:
    ...     print(error)
    elsewhere is not a run folder (it has no run.json): give the --out of a run
    """
