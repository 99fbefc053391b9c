"""Capability on its way from a participant to the PSO, and the PSO's answer (4.1 to 4.3)."""

from collections.abc import Iterator

from openswem.market.admission.standing_checks import standing_faults
from openswem.market.events import Fact
from openswem.market.events.registration import (
    CapabilityApproved,
    CapabilityRejected,
    CapabilitySubmitted,
)
from openswem.market.outputs import CapabilityDecided, Reason
from openswem.market.state import MarketState, Step


def approval_faults(state: MarketState, fact: Fact, sender: str | None) -> Iterator[Reason]:
    if isinstance(fact, CapabilityRejected) and fact.facility not in state.awaiting_approval:
        yield Reason(f"no capability of {fact.facility} awaits approval", "4.2.1")
    if not isinstance(fact, CapabilitySubmitted):
        return
    capability, sender = fact.capability, sender or fact.participant
    name, day = capability.facility, capability.effective_from
    facility = state.standing.facility(name, day)
    if sender != fact.participant:
        yield Reason(f"{sender} cannot submit for {fact.participant}", "4.1.2")
    elif facility is None or facility.participant != sender:
        yield Reason(f"{sender} has no facility {name} registered on {day}", "4.1.2")
    else:
        faults = list(capability.faults()) or standing_faults(state.standing, capability)
        yield from (Reason(f"capability: {fault}", "4.1.3") for fault in faults)


def record(state: MarketState, fact: Fact) -> None:
    if isinstance(fact, CapabilitySubmitted):
        state.awaiting_approval[fact.capability.facility] = fact
    elif submitted := _answered_by(state, fact):
        del state.awaiting_approval[submitted.capability.facility]


def answer(step: Step, fact: Fact) -> None:
    """Tells the participant. Call before the fact is recorded."""
    submitted = _answered_by(step.state, fact)
    if submitted is None:
        return
    if isinstance(fact, CapabilityRejected):
        reason = fact.reason
    else:
        reason = "" if fact == submitted.capability else "the PSO changed what was submitted"
    step.emit(
        CapabilityDecided(
            participant=submitted.participant,
            facility=submitted.capability.facility,
            effective_from=submitted.capability.effective_from,
            approved=isinstance(fact, CapabilityApproved),
            reason=reason,
        )
    )


def _answered_by(state: MarketState, fact: Fact) -> CapabilitySubmitted | None:
    """An approval answers the submission that has its effective date."""
    if isinstance(fact, CapabilityRejected):
        return state.awaiting_approval.get(fact.facility)
    if isinstance(fact, CapabilityApproved):
        submitted = state.awaiting_approval.get(fact.facility)
        if submitted and submitted.capability.effective_from == fact.effective_from:
            return submitted
    return None
