"""`swem audit`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from openswem.faults import CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_text, progress_bar
from swem.readers.tables.text import count_of

if TYPE_CHECKING:
    from openswem.streams.audit.journal_audit import Audit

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
    solver: Annotated[
        str | None,
        typer.Option(
            metavar="fast|pulp|pulp:NAME",
            show_default="SWEM_SOLVER, or each period's own",
            help="Clear every period again with this solver.",
        ),
    ] = None,
    pulp_periods: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also clear N random periods through PuLP.")
    ] = 24,
    pulp_seconds: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", show_default="10", help="The most time for those."),
    ] = None,
) -> None:
    """Rebuild everything from the journal, clear it again, and exit 0 only if all agrees."""
    from swem.operating import auditing

    with progress_bar("Auditing") as progress:
        found = auditing.audit(
            data,
            includes=includes,
            kafka=kafka,
            progress=progress,
            solver=solver,
            pulp_periods=pulp_periods,
            pulp_seconds=pulp_seconds,
        )
    if as_json:
        print_json({"passed": found.passed, **vars(found)})
    elif found.passed:
        print_text(
            f"Everything agrees: {found.entries:,} entries, {found.outputs:,} outputs, "
            f"{count_of(found.cleared_again, 'period')} cleared again, "
            f"{'the output topics, ' * found.topics_compared}and the warehouse.\n"
            f"The journal ends with the hash {found.head_hash}."
        )
        for note in (*_about_solvers(found), *found.notes):
            print_text(note)
    if not found.passed:
        raise CannotProceed("\n".join(["the audit failed:", *found.faults]))


def _about_solvers(found: "Audit") -> Iterator[str]:
    for solver in found.solvers:
        yield f"Cleared again by: {solver}."
    if found.cleared_through_pulp:
        yield f"{found.cleared_through_pulp:,} of those were cleared through PuLP with HiGHS."
    elif found.cleared_again:
        yield "No period was cleared through PuLP with HiGHS: see --pulp-seconds."
    if found.equal_optima:
        yield (
            f"In {count_of(found.equal_optima, 'period')}, another solver found an equal optimum"
            " with other figures. That is no fault."
        )
    if found.fallbacks:
        yield f"The fast path had fallen back to PuLP in {count_of(found.fallbacks, 'period')}."
