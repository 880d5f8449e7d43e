"""The error that bad input raises."""


class InputError(ValueError):
    """Mistakes in a case, a table or an option.

    Args:
        *mistakes: A message for each, which says where it is and what is wrong.

    Attributes:
        mistakes: Those messages, as a tuple. The error prints them one to a line.
    """

    def __init__(self, *mistakes: str) -> None:
        super().__init__(*mistakes)
        self.mistakes = mistakes

    def __str__(self) -> str:
        return "\n".join(self.mistakes)


class DeadSweep(InputError):
    """A sweep without a slope. A wafer takes its `resistance`: infinite, zero or NaN."""

    def __init__(self, message: str, resistance: float = float("nan")) -> None:
        super().__init__(message)
        self.resistance = resistance
