"""Commands that verify, correct and protect a market's records.

They are `audit`, `restate`, `backup` and `restore`, which docs/recovery.md describes.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption
from swem.cli.output import print_json, print_table, print_text, progress_bar
from swem.readers.tables.text import count_of

if TYPE_CHECKING:
    from openswem.streams.audit.journal_audit import Audit

app = typer.Typer()
MAX_ROWS = 100
Archive = Annotated[Path, typer.Argument(metavar="FILE.zip", dir_okay=False, help="The backup.")]


@app.command()
def audit(
    data: DataOption = DEFAULT_DATA,
    includes: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="Require the hash that an earlier audit printed."),
    ] = None,
    kafka: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT|local", help="Solve on this cluster's clearing workers."),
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
        typer.Option(min=0, metavar="SECONDS", show_default="10", help="The time limit for PuLP."),
    ] = None,
) -> None:
    """Rebuild everything from the journal and clear it again. Exits 0 only if all results agree."""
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
            f"In {count_of(found.equal_optima, 'period')}, another solver found a different"
            " solution with the same cost. That is not an error."
        )
    if found.fallbacks:
        yield f"The fast path had fallen back to PuLP in {count_of(found.fallbacks, 'period')}."


@app.command()
def restate(
    data: DataOption = DEFAULT_DATA,
    days: Annotated[
        list[str] | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="Only this trading day. Repeatable."),
    ] = None,
    order: Annotated[
        bool, typer.Option("--order", help="Issue the differences as new versions.")
    ] = False,
    reason: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The reason for --order, which statements show."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List how the current rules would change an earlier release's prices and statements."""
    from swem.operating import restating

    if order != (reason is not None):
        raise BadInput("give both --order and --reason, or neither")
    with progress_bar("Recomputing") as progress:
        found = restating.restate(data, days or None, reason=reason, progress=progress)
    tables = {
        "prices": ("Prices, in $/MWh", found.prices),
        "money": ("Statements, in dollars", found.money),
        "receipts": ("Events whose acceptance would change", found.receipts),
    }
    if as_json:
        print_json(vars(found) | {name: frame.to_dicts() for name, (_, frame) in tables.items()})
        return
    for title, frame in tables.values():
        if frame.height > MAX_ROWS:
            title += f" (the first {MAX_ROWS} of {frame.height:,}; --json has all)"
        if frame.height:
            print_table(title, frame.columns, frame.head(MAX_ROWS).rows())
    for line in found.blocked:
        print_text(f"Under the current rules, {line}")
    listed = ", ".join(map(str, found.days))
    if not found.days and found.prices.height:
        print_text("Nothing that was traded would differ, so there is nothing to order.")
    elif not found.days:
        print_text("No sealed price or statement would differ under the current rules.")
    elif found.ordered:
        print_text(f"Ordered for {listed}. `swem settle` issues the statements.")
    else:
        print_text(f"Nothing has changed. `--order --reason TEXT` restates {listed}.")


@app.command()
def backup(archive: Archive, data: DataOption = DEFAULT_DATA) -> None:
    """Save the journal, imported EMC data and tokens in one file. The market may be running."""
    from openswem.streams.backup import back_up

    head = back_up(data, archive)
    print_text(f"Saved {head.position:,} entries in {archive}. The last has the hash {head.hash}.")


@app.command()
def restore(archive: Archive, data: DataOption = DEFAULT_DATA) -> None:
    """Check a backup, and restore it into a new directory."""
    from openswem.streams import backup
    from openswem.streams.journal.journal_reader import read_journal

    head = backup.restore(archive, data)
    print_text(f"Restored {head.position:,} entries to {data}. `swem settle` rebuilds the rest.")
    with read_journal(data) as journal:
        if journal.is_unsealed and not (data / "warehouse").exists():
            print_text(
                "An earlier release ran this market, and the backup holds no statements, so they "
                "will be rebuilt with that release's fees and otherwise under the current rules. "
                "To keep them as issued, first run `swem settle` here with that release."
            )
