"""`swem backup` and `swem restore`."""

from pathlib import Path
from typing import Annotated

import typer

from swem.cli.options import DEFAULT_DATA, DataOption
from swem.cli.output import print_text

app = typer.Typer()
Archive = Annotated[Path, typer.Argument(metavar="FILE.zip", dir_okay=False, help="The backup.")]


@app.command()
def backup(archive: Archive, data: DataOption = DEFAULT_DATA) -> None:
    """Save the journal, imported EMC data and tokens in one file. The market may be running."""
    from openswem.streams.backup import back_up

    head = back_up(data, archive)
    print_text(f"Saved {head.position:,} entries in {archive}. The last has the hash {head.hash}.")


@app.command()
def restore(archive: Archive, data: DataOption = DEFAULT_DATA) -> None:
    """Unpack a backup into a new directory, checking it first."""
    from openswem.streams import backup
    from openswem.streams.journal.journal_reader import read_journal

    head = backup.restore(archive, data)
    print_text(f"Restored {head.position:,} entries to {data}. `swem settle` rebuilds the rest.")
    with read_journal(data) as journal:
        if journal.is_unsealed and not (data / "warehouse").exists():
            print_text(
                "An earlier release decided this market, and the backup holds no statements of it, "
                "so they will be rebuilt: with its fees, and otherwise under today's rules. To "
                "keep its mistakes too, run `swem settle` here with that release first."
            )
