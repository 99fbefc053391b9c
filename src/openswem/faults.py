"""The errors that users see without a traceback."""

from collections.abc import Container, Iterable

MAX_ERRORS_SHOWN = 200


class BadInput(ValueError):
    """Input that was refused whole. `faults` names each file, line or field, and its cause."""

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = list(self.faults[:MAX_ERRORS_SHOWN])
        if len(self.faults) > MAX_ERRORS_SHOWN:
            lines.append(f"and {len(self.faults) - MAX_ERRORS_SHOWN:,} more faults")
        return "\n".join(lines)

    def within(self, source: object) -> "BadInput":
        """The same faults, each led by the name of the file or record that holds them."""
        return BadInput(f"{source}: {fault}" for fault in self.faults)


def letter_case_hint(name: str, known: Container[str]) -> str:
    """What to add to a message that there is no such name, if it was typed in another case."""
    near = next((each for each in (name.upper(), name.lower(), name.title()) if each in known), "")
    return f" (letter case matters: did you mean {near}?)" if near and name not in known else ""


class CannotProceed(RuntimeError):
    """The input is sound but the work cannot be done: no Java, no broker, a full disk."""
