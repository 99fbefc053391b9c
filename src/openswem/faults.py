"""The two exceptions that users see as a message, without a traceback.

`BadInput` means that the input is wrong, and `CannotProceed` that the environment is.
"""

from collections.abc import Container, Iterable

MAX_ERRORS_SHOWN = 200


class BadInput(ValueError):
    """The input was rejected, and nothing of it was stored.

    This is a `ValueError`. It lists every error that was found, not only the first. Its `str` shows
    the first 200, one on each line.

    Attributes
    ----------
    faults
        The error messages. Each names the file, line or field, and the cause.

    Examples
    --------
    >>> case = swem.Case(format=1, nodes=("A",), load_mw={"B": 50}, generators=())
    >>> try:
    ...     swem.clear(case)
    ... except swem.BadInput as error:
    ...     print(error.faults)
    ("load_mw: 'B' is not among the nodes",)
    """

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = list(self.faults[:MAX_ERRORS_SHOWN])
        if len(self.faults) > MAX_ERRORS_SHOWN:
            lines.append(f"and {len(self.faults) - MAX_ERRORS_SHOWN:,} more errors")
        return "\n".join(lines)

    def within(self, source: object) -> "BadInput":
        """Return the same errors, each prefixed with the file or record that contains it.

        Parameters
        ----------
        source
            The file or record. Its `str` is used as the prefix.

        Returns
        -------
        BadInput
            A new exception. This one is unchanged.
        """
        return BadInput(f"{source}: {fault}" for fault in self.faults)


def letter_case_hint(name: str, known: Container[str]) -> str:
    """Return a hint to append to an "unknown name" error, if only the letter case is wrong."""
    near = next((each for each in (name.upper(), name.lower(), name.title()) if each in known), "")
    return f" (letter case matters: did you mean {near}?)" if near and name not in known else ""


class CannotProceed(RuntimeError):
    """The input is valid, but the work cannot be done.

    This is a `RuntimeError`. Typical causes are a missing Java runtime, an unreachable Kafka
    broker, a full disk, and a solver that finds no schedule within its time limit.

    Examples
    --------
    >>> try:
    ...     raise swem.CannotProceed("the disk is full")
    ... except RuntimeError as error:
    ...     print(error)
    the disk is full
    """
