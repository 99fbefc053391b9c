"""What every report on a market must say first, such as that it is calibrated."""

from pathlib import Path

from openswem.warehouse.files import write_atomically
from swem.operating import Folder

CAVEAT_FILE = "caveat.txt"


def caveat_of(data: Folder) -> str:
    """Empty if the market has none."""
    path = Path(data) / CAVEAT_FILE
    return path.read_text("utf-8", "replace").strip() if path.is_file() else ""


def keep_caveat(data: Path, caveat: str) -> None:
    if caveat:
        write_atomically(data / CAVEAT_FILE, f"{caveat}\n".encode())
    else:
        (data / CAVEAT_FILE).unlink(missing_ok=True)
