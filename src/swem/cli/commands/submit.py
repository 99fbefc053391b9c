"""`swem submit` and `swem meters`: send a file to the market."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, KafkaOption
from swem.cli.output import print_json, print_note, print_table, print_text
from swem.readers.options import DateOrderOption, DecimalMarkOption, EncodingOption
from swem.readers.tables import Spelling

if TYPE_CHECKING:
    from swem.submissions import Answer

app = typer.Typer()

CheckOption = Annotated[bool, typer.Option("--check", help="Say what would happen; send nothing.")]


@app.command()
def submit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel or JSON.")],
    check: CheckOption = False,
    participant: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Default: the file's, or else the facilities' owner."),
    ] = None,
    id: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Makes a retry safe: a repeat has no effect.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    json: JsonOption = False,
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Submit offers and bids, and print their receipts. Exits 2 if any is rejected."""
    from swem.readers.offers import read_offers
    from swem.submissions import submit_offers

    offers = read_offers(file, Spelling(date_order, decimal_mark, encoding))
    for note in offers.notes:
        print_note(f"{file}: {note}")
    answers = submit_offers(offers, data, kafka, participant=participant, check=check, id=id)
    if json:
        print_json([{"place": a.place, **msgspec.structs.asdict(a.receipt)} for a in answers])
    else:
        _print_receipts(answers, check)
    if rejected := sum(not answer.receipt.accepted for answer in answers):
        verb = "would be rejected" if check else "rejected"
        others = "; the others stand" if rejected < len(answers) and not check else ""
        raise BadInput(f"{file}: {rejected:,} of {len(answers):,} {verb}{others}")


@app.command()
def meters(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or Excel.")],
    check: CheckOption = False,
    verified: Annotated[
        bool, typer.Option("--verified", help="Vouch for readings that look implausible.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    json: JsonOption = False,
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Send meter readings: all of the file's or, if any is at fault, none."""
    from swem.readers.meters import read_meters
    from swem.submissions import send_meters

    found = read_meters(file, Spelling(date_order, decimal_mark, encoding), verified=verified)
    for note in found.notes:
        print_note(f"{file}: {note}")
    send_meters(found, data, kafka, check=check)
    first, last = found.readings[0].trading_date, found.readings[-1].trading_date
    if json:
        print_json({"readings": found.count, "first": first, "last": last, "sent": not check})
    else:
        days = first if first == last else f"{first} to {last}"
        outcome = "would be accepted" if check else "accepted; `swem settle` takes them in"
        print_text(f"{found.count:,} reading{'s' * (found.count != 1)} for {days} {outcome}.")


def _print_receipts(answers: list["Answer"], check: bool) -> None:
    rows = []
    for answer in answers:
        receipt = answer.receipt
        verdict = "accepted" if receipt.accepted else "REJECTED"
        first, *others = [str(each) for each in (*receipt.reasons, *receipt.notes)] or [""]
        rows.append((answer.place, receipt.facility, receipt.service, verdict, first))
        rows.extend(("", "", "", "", other) for other in others)
    title = "Receipts that {} would get; nothing was sent" if check else "Receipts for {}"
    columns = "Where", "Facility", "Service", "Receipt", "Reasons and notes"
    print_table(title.format(answers[0].receipt.sender), columns, rows)
