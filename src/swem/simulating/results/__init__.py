"""What a simulation returns: frames, explanations, plots and a report, from its data directory."""

from dataclasses import dataclass, field
from pathlib import Path

from openswem.faults import CannotProceed
from swem.simulating.results.comparison import Comparison
from swem.simulating.results.frames import Frames
from swem.simulating.running.directory import read_marker
from swem.simulating.running.problems import Problem


@dataclass(repr=False, eq=False)
class Simulation(Frames):
    """Each frame is Polars, and is read when first used. `data` is an ordinary data directory."""

    name: str
    data: Path
    problems: list[Problem]  # shortages, rejections, failed runs and blocked days
    warnings: list[str]  # what `check` doubted
    notes: list[str]  # what the readers passed over or assumed
    caveat: str = ""
    comparison: Comparison | None = None  # if the folder has scenarios or draws
    moved_to: Path | None = None  # where the directory's last simulation now is
    fingerprint: str = field(default="", repr=False)
    has_strategic_scenario: bool = field(default=False, repr=False)

    def _own_data(self) -> Path:
        marker = read_marker(self.data)
        if marker is None or marker.fingerprint != self.fingerprint:
            raise CannotProceed(f"{self.data} no longer holds this simulation: run it again")
        return self.data
