"""The fold: it moves the market's state past one journal entry, and returns the outputs.

The fold reads no clock, file or network, so replaying a journal gives the same outputs. An event
applies wholly or not at all: if handling it fails, a `Savepoint` restores the state and the event
is rejected.
"""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import islice

import msgspec
from msgspec.structs import replace

from openswem.decoding import decode_json
from openswem.faults import MAX_ERRORS_SHOWN, BadInput, CannotProceed
from openswem.market import clock
from openswem.market.admission import idempotency
from openswem.market.admission.fact_checks import CLOCK_NOT_STARTED, fact_errors
from openswem.market.admission.idempotency import Recall
from openswem.market.admission.system_checks import scenario_notes
from openswem.market.events.changes import ScenarioSet
from openswem.market.events.envelope import MAX_EVENT_BYTES, Entry, Event, Fact
from openswem.market.events.offers import BidsSubmitted, OffersSubmitted
from openswem.market.events.operation import ClearingFailed, ClockTicked, DayRestated, PeriodCleared
from openswem.market.facts import apply_fact
from openswem.market.offers import submissions
from openswem.market.outputs import FactAccepted, GateClosureReported, Output, Reason, Receipt
from openswem.market.records import Name
from openswem.market.runs.coordination import handle_clearing_result
from openswem.market.state.market_state import MarketState, Step
from openswem.market.upgrading.seals import Seal, adopt, restate, restatement_errors, seal_record

MAX_ENTRIES, MAX_BYTES = 5_000, 50_000_000
_STATE_DECODER = msgspec.json.Decoder(MarketState)


class Savepoint:
    """Restores the state to how it was before an entry, if handling that entry fails half way.

    Copying the state for each entry would cost far more than folding the entry. So a savepoint
    holds an occasional copy and the entries since, and folds those again after a failure.
    """

    def __init__(self) -> None:
        self._copy = b""
        self._since: list[Entry] = []
        self._bytes = 0

    def before(self, state: MarketState, entry: Entry) -> None:
        """Note that `entry` is about to be folded into `state`, and take a new copy if one is
        due.
        """
        follows = self._since and self._since[-1].position == state.position
        if not follows or len(self._since) >= MAX_ENTRIES or self._bytes >= MAX_BYTES:
            self._copy, self._since, self._bytes = msgspec.json.encode(state), [], 0
        self._since.append(entry)
        self._bytes += len(entry.payload)

    def roll_back(self, state: MarketState, redo: Callable[[MarketState, Entry], object]) -> None:
        """Restore `state`, in place, to how it was at the last call of `before`."""
        saved = _STATE_DECODER.decode(self._copy)
        for entry in self._since[:-1]:
            redo(saved, entry)
        for name in saved.__struct_fields__:
            setattr(state, name, getattr(saved, name))
        self._since = []


class _EventLabel(msgspec.Struct):
    """The part of a malformed event that lets its sender find the receipt."""

    id: Name | None = None
    sender: Name | None = None


def fold(
    state: MarketState,
    entry: Entry,
    savepoint: Savepoint | None = None,
    recall: Recall = idempotency.recall_nothing,
) -> list[Output]:
    """Move `state` past one entry, in place, and return the outputs.

    No payload can make this raise: an event either applies wholly, or is rejected and changes
    nothing. Only a failure of the machine raises, as MemoryError or CannotProceed. Pass the same
    `savepoint` with each entry, or the state is copied every time. `recall` looks up earlier uses
    of an event id that the state has forgotten.
    """
    if entry.channel == "seal":
        state.position, record = entry.position, seal_record(entry)
        return adopt(state, record) if isinstance(record, Seal) else []
    savepoint = savepoint or Savepoint()
    savepoint.before(state, entry)
    try:
        outputs = _decide(state, entry, recall)
    except (MemoryError, CannotProceed):  # the machine failed, so the market decides nothing
        raise
    except Exception as error:  # a bug in our code must not stop the market
        savepoint.roll_back(state, partial(_decide, recall=recall))
        state.position = entry.position
        step = Step(state)
        text = f"the market could not handle this event: {type(error).__name__}: {error}"
        step.emit(_receipt(_decode(entry), [Reason(text[:2_000])]))
        outputs = step.outputs
    if entry.received_at:
        return [_with_arrival_time(each, state.arrival(entry.received_at)) for each in outputs]
    return outputs


def _with_arrival_time(output: Output, arrival: datetime | None) -> Output:
    """Stamp a receipt or a gate closure report with the event's real time of arrival (5.6.1.1).

    The market's own time moves only once a minute, and stands still if its clock stops.
    """
    if isinstance(output.body, Receipt | GateClosureReported):
        return replace(output, body=replace(output.body, received_at=arrival))
    return output


def _decide(state: MarketState, entry: Entry, recall: Recall) -> list[Output]:
    state.position = entry.position
    step = Step(state, entry.received_at)
    try:
        event = _decode(entry)
    except BadInput as error:
        step.emit(_unreadable_receipt(entry, error))
        return step.outputs
    if errors := _transport_errors(entry, event):
        step.emit(_receipt(event, errors, entry.principal))
    else:
        _handle(step, event, recall)
    return step.outputs


def _handle(step: Step, event: Event, recall: Recall) -> None:
    state, body = step.state, event.body
    # A repeated tick or result has no effect anyway, so their ids are not remembered.
    if isinstance(body, PeriodCleared | ClearingFailed):
        handle_clearing_result(step, body)
    elif isinstance(body, ClockTicked):
        _handle_tick(step, event, body)
    elif earlier := idempotency.earlier_digest(state, event, recall):
        if earlier != idempotency.digest(event):
            step.emit(_receipt(event, [Reason("its id was already used for another event")]))
    elif isinstance(body, OffersSubmitted | BidsSubmitted):
        if state.now is None:
            step.emit(_receipt(event, [CLOCK_NOT_STARTED]))
        else:
            submissions.receive_submission(step, event, body)
    else:
        _handle_fact(step, event, body)
    if idempotency.used_event_id(step.outputs):
        idempotency.remember(state, event)


def _handle_tick(step: Step, event: Event, tick: ClockTicked) -> None:
    wall = clock.follows_wall_clock(step.state, tick, step.received_at)
    errors = list(clock.wall_clock_errors(tick.now, step.received_at)) if wall else []
    if errors := errors or list(clock.tick_errors(step.state, tick.now)):
        step.emit(_receipt(event, errors))
    else:
        clock.advance(step, tick.now, wall)


def _handle_fact(step: Step, event: Event, fact: Fact) -> None:
    errors = fact_errors(step.state, fact, event.sender, step.received_at)
    if isinstance(fact, DayRestated):
        errors = errors or list(restatement_errors(step.state, fact))
    receipt = _receipt(event, errors)
    if isinstance(fact, ScenarioSet) and not errors:
        notes = islice(scenario_notes(step.state.standing, fact), MAX_ERRORS_SHOWN)
        receipt = replace(receipt, notes=tuple(notes))
    step.emit(receipt)
    if not errors:
        step.emit(FactAccepted(event_id=event.id, fact=fact))
        apply_fact(step, fact)
        if isinstance(fact, DayRestated):
            restate(step, event, fact)


def _decode(entry: Entry) -> Event:
    if entry.oversized_bytes is not None:
        raise BadInput(
            f"the event has {entry.oversized_bytes:,} bytes; the limit is {MAX_EVENT_BYTES:,}"
        )
    return decode_json(entry.payload, Event, max_bytes=MAX_EVENT_BYTES)


def _transport_errors(entry: Entry, event: Event) -> list[Reason]:
    errors = []
    if event.channel != entry.channel:
        errors.append(
            Reason(f"the event belongs on the {event.channel} channel, not {entry.channel}")
        )
    if entry.principal not in (None, event.sender):
        errors.append(Reason(f"{entry.principal} cannot send as {event.sender}", "5.5.1.3"))
    return errors


def _receipt(event: Event, errors: list[Reason], principal: str | None = None) -> Receipt:
    return Receipt(
        event_id=event.id,
        sender=principal or event.sender,
        event_type=event.body.type_name(),
        accepted=not errors,
        reasons=tuple(errors[:MAX_ERRORS_SHOWN]),
    )


def _unreadable_receipt(entry: Entry, error: BadInput) -> Receipt:
    try:
        label = decode_json(entry.payload, _EventLabel, max_bytes=MAX_EVENT_BYTES)
    except BadInput:
        label = _EventLabel()
    return Receipt(
        event_id=label.id,
        sender=entry.principal or label.sender,
        event_type=None,
        accepted=False,
        reasons=tuple(Reason(line[:2_000]) for line in str(error).splitlines()),
    )
