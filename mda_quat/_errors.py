"""The one error that a survey may catch."""


class CannotAnalyseError(ValueError):
    """These atoms cannot be analysed, as when they lie in a line or have no coordinates.

    A survey skips a part that raises this error, and says so. Any other error stops the survey,
    because it is a fault in the arguments, in a file or in our own code.
    """
