"""The market as a fold over its journal. It reads no clock, file or network."""

from hashlib import blake2b

import msgspec

from openswem.decoding import decode_json
from openswem.faults import MAX_FAULTS_SHOWN, BadInput
from openswem.market import clock
from openswem.market.admission import NO_TIME_YET, fact_faults
from openswem.market.events import MAX_EVENT_BYTES, Entry, Event
from openswem.market.events.offers import BidsSubmitted, OffersSubmitted
from openswem.market.events.operation import ClearingFailed, ClockTicked, PeriodCleared
from openswem.market.facts import apply_fact
from openswem.market.offers import submissions
from openswem.market.outputs import FactAccepted, Output, Reason, Receipt
from openswem.market.periods import Period
from openswem.market.records import Name
from openswem.market.runs.answers import take_answer
from openswem.market.state import MarketState, SeenEvent, Step


class _Label(msgspec.Struct):
    """As much of a broken event as lets its sender find the receipt."""

    id: Name | None = None
    sender: Name | None = None


def fold(state: MarketState, entry: Entry) -> list[Output]:
    """Moves `state` past one entry, in place, and returns what the market decided.

    No payload can make it raise: one that is not understood gets a rejection.
    """
    state.position = entry.position
    step = Step(state)
    try:
        event = _decode(entry)
    except BadInput as error:
        step.emit(_unreadable(entry, error))
        return step.outputs
    if faults := _transport_faults(entry, event):
        step.emit(_receipt(event, faults, entry.principal))
        return step.outputs
    try:
        _handle(step, event, entry.payload)
    except Exception as error:  # a fault of ours must not stop the market either
        text = f"the market could not handle it: {type(error).__name__}: {error}"
        step.emit(_receipt(event, [Reason(text[:2_000])]))
    return step.outputs


def _handle(step: Step, event: Event, payload: bytes) -> None:
    state, body = step.state, event.body
    # Ticks and answers repeat harmlessly by their nature, so their ids are not kept.
    if isinstance(body, PeriodCleared | ClearingFailed):
        take_answer(step, body)
    elif isinstance(body, ClockTicked):
        if faults := list(clock.tick_faults(state, body.now)):
            step.emit(_receipt(event, faults))
        else:
            clock.advance(step, body.now)
    elif not _is_new(step, event, payload):
        return
    elif isinstance(body, OffersSubmitted | BidsSubmitted):
        if state.now is None:
            step.emit(_receipt(event, [NO_TIME_YET]))
        else:
            submissions.receive(step, event, body)
    else:
        faults = fact_faults(state, body)
        step.emit(_receipt(event, faults))
        if not faults:
            step.emit(FactAccepted(event_id=event.id, fact=body))
            apply_fact(step, body)


def _is_new(step: Step, event: Event, payload: bytes) -> bool:
    state = step.state
    seen = state.seen.setdefault(event.sender, {})
    if earlier := seen.get(event.id):
        if earlier.digest not in (_digest(payload), _digest(event.encode())):
            step.emit(_receipt(event, [Reason("its id was already used for another event")]))
        return False
    today = Period.containing(state.now).trading_date if state.now else None
    seen[event.id] = SeenEvent(_digest(payload), today)
    return True


def _digest(payload: bytes) -> str:
    return blake2b(payload, digest_size=8).hexdigest()


def _decode(entry: Entry) -> Event:
    if entry.oversized_bytes is not None:
        raise BadInput(f"it has {entry.oversized_bytes:,} bytes; the limit is {MAX_EVENT_BYTES:,}")
    return decode_json(entry.payload, Event, max_bytes=MAX_EVENT_BYTES)


def _transport_faults(entry: Entry, event: Event) -> list[Reason]:
    faults = []
    if event.channel != entry.channel:
        faults.append(Reason(f"it belongs on the {event.channel} channel, not {entry.channel}"))
    if entry.principal not in (None, event.sender):
        faults.append(Reason(f"{entry.principal} cannot send as {event.sender}", "5.5.1.3"))
    return faults


def _receipt(event: Event, faults: list[Reason], principal: str | None = None) -> Receipt:
    return Receipt(
        event_id=event.id,
        sender=principal or event.sender,
        event_type=event.body.type_name(),
        accepted=not faults,
        reasons=tuple(faults[:MAX_FAULTS_SHOWN]),
    )


def _unreadable(entry: Entry, error: BadInput) -> Receipt:
    try:
        label = decode_json(entry.payload, _Label, max_bytes=MAX_EVENT_BYTES)
    except BadInput:
        label = _Label()
    return Receipt(
        event_id=label.id,
        sender=entry.principal or label.sender,
        event_type=None,
        accepted=False,
        reasons=tuple(Reason(line[:2_000]) for line in str(error).splitlines()),
    )
