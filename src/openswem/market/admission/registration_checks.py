"""Who may register, own and de-register what, on every day that is on record."""

from collections.abc import Iterator
from datetime import date

from openswem.engine.validation.sizes import MOST
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.state.standing import Standing, days_from, in_force

_MOST_OF_KIND = {
    "generator": MOST["generators"],
    "storage": MOST["storage"],
    "load": MOST["loads"],
    "import": MOST["interties"],
    "settlement_only": MOST["settlement_facilities"] // 2,  # these two share one list in a case
    "pseudo": MOST["settlement_facilities"] // 2,
}


def participant_faults(standing: Standing, record: ParticipantRegistered) -> Iterator[str]:
    name = record.participant
    for account in (name, *record.accounts):
        if standing.accounts.get(account, name) != name:
            yield f"account {account} belongs to another participant"
    if record.registered:
        return
    if name not in standing.participants:
        yield f"there is no participant {name} to de-register"
    trial = standing.including(record)
    for facility in sorted(standing.facilities):
        if day := _first_day_without_owner(trial, facility, record.effective_from):
            yield f"{name} has {facility} on {day}; de-register or transfer it first"


def facility_faults(standing: Standing, record: FacilityRegistered) -> Iterator[str]:
    name, kind = record.facility, record.kind
    if standing.accounts.get(record.settlement_account) != record.participant:
        yield f"account: {record.participant} has no account {record.settlement_account}"
    if earlier := standing.facilities.get(name):
        if earlier[0].kind != kind:
            yield f"kind: {name} is registered as {earlier[0].kind}"
    elif not record.registered:
        yield f"there is no facility {name} to de-register"
    elif sum(each[0].kind == kind for each in standing.facilities.values()) >= _MOST_OF_KIND[kind]:
        yield f"kind: the market takes at most {_MOST_OF_KIND[kind]:,} such facilities"
    trial = standing.including(record)
    if day := _first_day_without_owner(trial, name, record.effective_from):
        yield f"participant: {record.participant} is de-registered on {day}"
    node = record.market_node
    if node and (day := _first_day_shared(trial, node, record.effective_from)):
        yield f"market_node: {node} is another participant's on {day} (3.1.1.2)"


def _first_day_without_owner(standing: Standing, name: str, first: date) -> date | None:
    history = standing.facilities[name]
    owners = [record for each in history for record in standing.participants[each.participant]]
    for day in days_from(first, [*history, *owners]):
        facility = standing.facility(name, day)
        owner = facility and in_force(standing.participants[facility.participant], day)
        if owner and not owner.registered:
            return day
    return None


def _first_day_shared(standing: Standing, market_node: str, first: date) -> date | None:
    histories = {
        name: history
        for name, history in standing.facilities.items()
        if any(each.market_node == market_node for each in history)
    }
    for day in days_from(first, [each for history in histories.values() for each in history]):
        there = (standing.facility(name, day) for name in histories)
        owners = {each.participant for each in there if each and each.market_node == market_node}
        if len(owners) > 1:
            return day
    return None
