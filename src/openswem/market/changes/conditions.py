"""What a change needs to know about a period beyond its case, and which facilities it selects.

A selector, such as `owner:TEAK & fuel:gas`, stands for every dispatched facility that meets all of
its terms.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from openswem.market.events.changes import Changes, OfferChange
from openswem.market.events.registration import CapabilityApproved
from openswem.market.periods import Period
from openswem.market.state.standing_data import StandingData, in_force

SELECTORS = ("technology", "fuel", "owner")


@dataclass(frozen=True)
class Conditions:
    """A period, and what the market knows about it beyond its case.

    A case from a file has only a `number`, counted from 1, and no standing data.
    """

    day: date | None = None
    number: int = 1
    standing: StandingData | None = None
    solar_mw: float = 0.0
    # The declared MW of each facility that is limited, or None if it is on outage.
    available_mw: Mapping[str, float | None] = field(default_factory=dict)
    not_synchronised: Container[str] = ()

    @classmethod
    def of(
        cls,
        standing: StandingData,
        period: Period,
        solar_mw: float = 0.0,
        available_mw: Mapping[str, float | None] = {},
        statuses: Mapping[str, str] = {},
    ) -> "Conditions":
        """Return the conditions of a market's period. `statuses` gives each facility's status."""
        out = dict.fromkeys(name for name, each in statuses.items() if each.endswith("outage"))
        idle = {name for name, each in statuses.items() if each == "not_synchronised"}
        available = {**available_mw, **out}
        return cls(period.trading_date, period.number, standing, solar_mw, available, idle)

    def due(self, changes: Sequence[Changes]) -> Iterator[tuple[int, Changes]]:
        """Yield the changes that apply to this period, each with its index in the list."""
        return ((at, e) for at, e in enumerate(changes) if e.applies_to(self.day, self.number))

    def capability(self, facility: str) -> CapabilityApproved | None:
        return self.standing.capability(facility, self.day) if self.standing and self.day else None

    @property
    def starts_and_stops(self) -> bool:
        """Whether ramp limits leave a unit free to start and to stop."""
        if not (self.standing and self.day):
            return False
        return not self.standing.parameters(self.day).literal_ramp_limits

    def must_run_price(self, facility: str) -> float | None:
        """Return the price of a facility's committed output, or None without cost data."""
        if not (self.standing and self.day and facility in self.standing.costs):
            return None
        parameters = self.standing.parameters(self.day)
        lowest = parameters.engine.price_limits().energy_min
        return max(parameters.commitment.must_run_price, lowest)

    @property
    def load_shares(self) -> Mapping[str, float]:
        if not (self.standing and self.day):
            return {}
        return self.standing.participation_factors(Period(self.day, self.number)) or {}

    def selected(self, name: str) -> Sequence[str]:
        """Return the facilities that an id or a selector stands for."""
        if not (self.standing and self.day):
            return (name,)
        return selected(self.standing, self.day, name)

    def offer_changes(self, changes: Changes) -> Iterator[tuple[str, str, OfferChange]]:
        """Yield each key of `offers` with each of its facilities and its change, selectors
        first.
        """
        for key in sorted(changes.offers, key=lambda key: (self.selected(key) == (key,), key)):
            for facility in self.selected(key):
                yield key, facility, changes.offers[key]

    def facilities_out(self, changes: Sequence[Changes]) -> set[str]:
        names = (name for _, each in self.due(changes) for name in each.facilities_out)
        return {facility for name in names for facility in self.selected(name)}


def selector_terms(name: str) -> list[tuple[str, str]] | None:
    """Return the terms of a selector such as `owner:TEAK & fuel:gas`, or None if it is not one."""
    parts = [part.partition(":") for part in name.casefold().split("&")]
    terms: list[tuple[str, str]] = []
    for kind, colon, value in parts:
        if colon and kind.strip() in SELECTORS:
            terms.append((kind.strip(), value))
        elif terms:  # the ampersand is part of a name, as in `owner:Oil & Gas`
            terms[-1] = terms[-1][0], f"{terms[-1][1]}&{kind}{colon}{value}"
        else:
            return None
    return [(kind, value.strip()) for kind, value in terms]


def selected(standing: StandingData, day: date, name: str) -> tuple[str, ...]:
    """Return the dispatched facilities that match a selector on the day, or just the id if it is
    one.
    """
    if name in standing.facilities or (terms := selector_terms(name)) is None:
        return (name,)
    groups = standing.for_day(facility_groups, day)
    first, *others = (groups.get(term, ()) for term in terms)
    return tuple(sorted(set(first).intersection(*others)))


def facility_groups(standing: StandingData, day: date) -> dict[tuple[str, str], list[str]]:
    """Return the dispatched facilities under each term that selects them, in lower case."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, listing in standing.listings(day).items():
        facility, costs = listing.facility, in_force(standing.costs.get(name, ()), day)
        fuel = (costs and costs.fuel) or facility.fuel
        values: Iterable[str | None] = facility.generation_type, fuel, facility.participant
        for kind, value in zip(SELECTORS, values, strict=True):
            if value and listing.capability:
                groups.setdefault((kind, value.casefold()), []).append(name)
    return groups
