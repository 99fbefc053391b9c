"""The errors that users see without a traceback."""

from collections.abc import Iterable

MAX_FAULTS_SHOWN = 200


class BadInput(ValueError):
    """Input that was refused whole. `faults` names each file, line or field, and its cause."""

    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = list(self.faults[:MAX_FAULTS_SHOWN])
        if len(self.faults) > MAX_FAULTS_SHOWN:
            lines.append(f"and {len(self.faults) - MAX_FAULTS_SHOWN:,} more faults")
        return "\n".join(lines)

    def within(self, source: object) -> "BadInput":
        """The same faults, each led by the name of the file or record that holds them."""
        return BadInput(f"{source}: {fault}" for fault in self.faults)


class CannotProceed(RuntimeError):
    """The input is sound but the work cannot be done: no Java, no broker, a full disk."""
