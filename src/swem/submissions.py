"""Sending a file of offers, or of meter readings, to a market."""

from dataclasses import dataclass
from pathlib import Path

from openswem.faults import BadInput, CannotProceed
from openswem.market import compose, queries
from openswem.market.admission import fact_faults
from openswem.market.outputs import Receipt
from openswem.market.periods import Period
from openswem.market.state import MarketState
from openswem.streams.drivers import open_market
from openswem.streams.journal import read_journal
from openswem.streams.market import Market
from swem.readers.meters import MeterFile
from swem.readers.offers import OfferFile


@dataclass(frozen=True)
class Answer:
    place: str  # where the offer stands in its file
    receipt: Receipt


def submit_offers(
    file: OfferFile,
    data: Path,
    kafka: str | None = None,
    *,
    participant: str | None = None,
    check: bool = False,
    id: str | None = None,
) -> list[Answer]:
    """A receipt for each offer, in the file's order. Each is accepted or rejected alone (5.6.1)."""
    with _open(data, kafka) as market:
        with market.current() as state:
            events = compose.submissions(_sender(file, participant, state), file.offers, id)
            receipts = (
                [r for e in events for r in queries.check_submission(state, e)] if check else []
            )
        if not check:
            receipts = market.send(events)
    if whole := [reason for each in receipts if each.item is None for reason in each.reasons]:
        raise BadInput(f"the market rejected the submission: {reason}" for reason in whole)
    # Offers went in one event and then bids in another.
    sent = sorted(range(len(file.offers)), key=lambda index: file.offers[index].product == "bid")
    by_index = dict(zip(sent, receipts, strict=True))
    return [Answer(place, by_index[index]) for index, place in enumerate(file.places)]


def send_meters(
    file: MeterFile, data: Path, kafka: str | None = None, *, check: bool = False
) -> None:
    """Sends all of the readings or, if the market would reject any, none."""
    with _open(data, kafka) as market:
        with market.current() as state:
            faults = [str(each) for body in file.readings for each in fact_faults(state, body)]
        if faults:
            raise BadInput([*dict.fromkeys(faults), "no reading was sent"])
        receipts = [] if check else market.send(map(compose.event, file.readings))
    if rejected := [str(reason) for receipt in receipts for reason in receipt.reasons]:
        raise CannotProceed(f"the market rejected some readings: {'; '.join(rejected)}")


def _open(data: Path, kafka: str | None) -> Market:
    if kafka is None:
        read_journal(data).close()  # a mistyped --data must not start an empty market
    market = open_market(data, kafka)
    market.refresh()
    return market


def _sender(file: OfferFile, given: str | None, state: MarketState) -> str:
    """The participant that was named, or else the one that owns the file's facilities."""
    if given and file.participant not in (None, given):
        raise BadInput(f"the file is from {file.participant!r}, not {given!r}")
    if named := given or file.participant:
        return named
    today = Period.containing(state.now).trading_date if state.now else None
    owners = set()
    for offer in file.offers:
        if history := state.standing.facilities.get(offer.facility):
            day = offer.trading_date or today
            in_force = state.standing.facility(offer.facility, day) if day else None
            owners.add((in_force or history[-1]).participant)
    if len(owners) != 1:
        found = f"belong to {', '.join(sorted(owners))}" if owners else "are not registered"
        raise BadInput(f"say who is submitting with --participant: the facilities {found}")
    return owners.pop()
