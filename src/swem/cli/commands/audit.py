"""`swem audit`."""

from typing import Annotated

import typer

from openswem.faults import CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_text, progress_bar

app = typer.Typer()


@app.command()
def audit(
    data: DataOption = DEFAULT_DATA,
    includes: Annotated[
        str | None, typer.Option(metavar="HASH", help="An earlier audit's hash, to find again.")
    ] = None,
    kafka: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT|local", help="Have its clearing workers do the solving."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Rebuild everything from the journal, clear it again, and exit 0 only if all agrees."""
    from swem.operating import auditing

    with progress_bar("Auditing") as progress:
        found = auditing.audit(data, includes=includes, kafka=kafka, progress=progress)
    if as_json:
        print_json({"passed": found.passed, **vars(found)})
    elif found.passed:
        print_text(
            f"Everything agrees: {found.entries:,} entries, {found.outputs:,} outputs, "
            f"{found.cleared_again:,} periods cleared again, "
            f"{'the output topics, ' * found.topics_compared}and the warehouse.\n"
            f"The journal ends with the hash {found.head_hash}."
        )
        for note in found.notes:
            print_text(note)
    if not found.passed:
        raise CannotProceed("\n".join(["the audit failed:", *found.faults]))
