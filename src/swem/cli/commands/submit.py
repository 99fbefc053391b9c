"""`swem submit`, `swem send` and `swem meters`: send a file to a market, and print the receipts."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, KafkaOption, with_groups
from swem.cli.output import print_json, print_note, print_table, print_text
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of

if TYPE_CHECKING:
    from openswem.market.outputs import Receipt
    from swem.operating.client import Client

app = typer.Typer()
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

CheckOption = Annotated[bool, typer.Option("--check", help="Check the file, and send nothing.")]


@app.command()
@with_groups
def submit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel or JSON.")],
    check: CheckOption = False,
    participant: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The sender. Default: as in the file, or else each owner."),
    ] = None,
    id: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Makes a retry safe: a repeat has no effect.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    as_json: JsonOption = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Submit offers and bids, and print their receipts. Exits 2 if any is rejected."""
    from swem.operating.client import Client
    from swem.readers.offer_files import read_offers

    found = read_offers(file, spelling)
    for note in (found.summary, *found.notes):
        print_note(f"{file}: {note}")
    named = found.participants or [found.participant] * len(found.offers)
    if participant and (others := [each for each in named if each not in (None, participant)]):
        raise BadInput(f"{file} has offers from {others[0]!r}, not only {participant!r}")
    sender = participant or named
    with Client(data, kafka) as client:
        if check:
            receipts = client.check(found.offers, sender)
        else:
            receipts = _send_noting_repeats(
                client, data, lambda: client.submit(found.offers, sender, id=id)
            )
    _show_receipts(file, list(zip(found.places, receipts, strict=True)), as_json, sent=not check)


@app.command()
@with_groups
def send(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Events in JSON or JSON Lines, or a table.")
    ],
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    as_json: JsonOption = False,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="demand|outages|availability",
            help="The kind of table, if not in the file's name.",
        ),
    ] = None,
    *,
    spelling: ReadOptions,
) -> None:
    """Send events of any channel, and create a market if there is none.

    An open market also accepts a market folder's table of demand, outages or availability. If any
    row has an error, none is sent. Exits 2 if an event is rejected, or else 1 if a real-time run or
    a re-run fails.
    """
    from openswem.streams.backup import FEED_FILE
    from swem.operating.client import Client
    from swem.operating.feedback import describe_failures
    from swem.readers.event_files import read_events

    is_table = table is not None or _is_table(file)
    events = {} if is_table else read_events(file)
    with Client(data, kafka, create=not is_table) as client:
        if is_table or (data / FEED_FILE).exists():
            from swem.simulating.running.sent_tables import identify_tables, prepare_to_send

            client.now()  # On Kafka, this updates the copy of the journal.
            tables = identify_tables(file, table) if is_table else {}
            first, events, findings = prepare_to_send(data, events, tables, spelling)
            for line in *findings.understood, *(f"Note: {each}" for each in findings.notes):
                print_note(line)
            for line in findings.warnings:
                print_note(f"Warning: {line}")
            if first:
                client.send(first)
        receipts = _send_noting_repeats(client, data, lambda: client.send(events.values()))
        failures = describe_failures(client.failed_runs())
    places = {(event.sender, event.id): place for place, event in reversed(events.items())}
    placed = [(places.get((each.sender or "", each.event_id or ""), ""), each) for each in receipts]
    try:
        _show_receipts(file, placed, as_json, sent=True)
    except BadInput as error:
        raise BadInput([*failures, *error.faults]) from None
    if failures:
        raise CannotProceed("\n".join(failures))


@app.command()
@with_groups
def meters(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or Excel.")],
    check: CheckOption = False,
    verified: Annotated[
        bool, typer.Option("--verified", help="Confirm readings that look implausible.")
    ] = False,
    rounded: Annotated[
        bool, typer.Option("--round", help="Round readings to the watt-hour, as settlement does.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    as_json: JsonOption = False,
    *,
    spelling: ReadOptions,
) -> None:
    """Send a file of meter readings. If any reading has an error, none is sent."""
    from swem.operating.client import Client
    from swem.readers.meter_files import read_meters

    found = read_meters(file, spelling, verified=verified, rounded=rounded)
    for note in (found.summary, *found.notes):
        print_note(f"{file}: {note}")
    with Client(data, kafka) as client:
        client.send_meters(found.readings, check=check)
    first, last = found.readings[0].trading_date, found.readings[-1].trading_date
    if as_json:
        print_json({"readings": found.count, "first": first, "last": last, "sent": not check})
    else:
        days = first if first == last else f"{first} to {last}"
        outcome = "would be accepted" if check else "accepted; `swem settle` will use them"
        print_text(f"{count_of(found.count, 'reading')} for {days} {outcome}.")


def _is_table(file: Path) -> bool:
    from swem.readers.files import load, looks_like_json
    from swem.readers.tables import MAX_FILE_BYTES

    return file.suffix.lower() in _TABLE_SUFFIXES and not looks_like_json(
        load(file, MAX_FILE_BYTES)
    )


def _send_noting_repeats(
    client: "Client", data: Path, send: Callable[[], list["Receipt"]]
) -> list["Receipt"]:
    from swem.operating.feedback import RepeatCounter

    client.now()  # On Kafka, this updates the copy of the journal.
    repeats, receipts = RepeatCounter(data), send()
    if count := repeats.count(receipts):
        print_note(
            f"Sent before, so the original receipts are shown: {count_of(count, 'event')}. To "
            "have a rejected offer checked again, send it with a new id."
        )
    return receipts


def _show_receipts(
    file: Path, placed: list[tuple[str, "Receipt"]], as_json: bool, sent: bool
) -> None:
    if as_json:
        print_json([{"place": place, **msgspec.structs.asdict(each)} for place, each in placed])
    else:
        columns = "Where", "Sender", "What", "Receipt", "Reasons and notes"
        title = "Receipts" if sent else "The receipts that the file would get; nothing was sent"
        print_table(title, columns, (row for each in placed for row in _rows(*each)))
    if rejected := sum(not receipt.accepted for _, receipt in placed):
        verb = "rejected" if sent else "would be rejected"
        others = "; the others were accepted" if sent and rejected < len(placed) else ""
        raise BadInput(f"{file}: {rejected:,} of {len(placed):,} {verb}{others}")


def _rows(place: str, receipt: "Receipt") -> list[tuple[str | None, ...]]:
    what = f"{receipt.facility} {receipt.service}" if receipt.facility else receipt.event_type
    verdict = "accepted" if receipt.accepted else "REJECTED"
    first, *others = [str(each) for each in (*receipt.reasons, *receipt.notes)] or [""]
    return [(place, receipt.sender, what, verdict, first), *(("",) * 4 + (o,) for o in others)]
