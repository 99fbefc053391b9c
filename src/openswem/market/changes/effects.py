"""Which parts of a list of changes made a difference to a case, so that the rest can be named."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from msgspec.structs import asdict

from openswem.market.events.changes import Changes, OfferChange

Part = tuple[int, str]  # a change's place in its list, and a path such as `offers.B.capacity_mw`

NOTHING_STATED = "it has no effect, as each of its keys has its default value"
_OUT = "it is out of service"
_REASONS = {
    "facilities_out": "it is out already, or makes no offer",
    "lines_out": "the line is out already",
    "line_ratings_mw": "the line is out of service, or has that rating already",
    "solar_factor": "there is no solar output",
    "solar_change_mw": "it adds nothing at that time of day",
    "energy": f"the facility offers that already within its capacity, or {_OUT}",
    "capacity_mw": "the facility has that capacity already, does not offer all that it has (give"
    f" it `energy` too), is limited by its availability, or {_OUT}",
    "price_factor": f"the facility offers no energy at a price, or {_OUT}",
    "price_change": f"the facility offers no energy, or {_OUT}",
}
_OFFER_REASON = f"the facility offers that already, or {_OUT}"
_BY_NAME = (
    *("facilities_out", "lines_out", "line_ratings_mw"),
    *("node_change_mw", "parameters", "reserve_classes"),
)
_WHOLE = (
    *("solar_factor", "solar_change_mw", "demand_mw", "demand_factor", "demand_change_mw"),
    *("regulation", "price_cap"),
)


@dataclass
class Effects:
    """`apply` adds to it, over any number of periods."""

    had: set[Part] = field(default_factory=set)
    limited: dict[Part, str] = field(default_factory=dict)  # why only some of a part counted

    def record(self, place: int, path: str, before: object, after: object) -> None:
        if before != after:
            self.had.add((place, path))

    def missing(self, changes: Sequence[Changes]) -> Iterator[tuple[int, str, str]]:
        """The place and path of each part that has changed nothing yet, and a likely reason."""
        for place, each in enumerate(changes):
            for path, reason in _parts(each):
                if (place, path) not in self.had:
                    yield place, path, reason

    def warnings(self, changes: Sequence[Changes]) -> Iterator[tuple[int, str]]:
        """Each with the place of its change in the list."""
        for place, path, reason in self.missing(changes):
            if (place, path) not in self.limited:
                yield place, f"{path} has no effect in any of its periods: {reason}"
        for place, each in enumerate(changes):
            if each.is_empty:
                yield place, NOTHING_STATED
            for name in (name for name, change in each.offers.items() if not stated_fields(change)):
                yield place, f"offers.{name}: {NOTHING_STATED}"
        for (place, path), text in self.limited.items():
            yield place, f"{path}: {text}"


def stated_fields(change: OfferChange) -> list[str]:
    usual = asdict(OfferChange())
    return [name for name, value in asdict(change).items() if value != usual[name]]


def _parts(changes: Changes) -> Iterator[tuple[str, str]]:
    usual, same = Changes(), "the market has that value already"
    for key in _BY_NAME:
        for name in getattr(changes, key):
            yield f"{key}.{name}", _REASONS.get(key, same)
    for key in _WHOLE:
        if getattr(changes, key) != getattr(usual, key):
            yield key, _REASONS.get(key, same)
    for name, change in changes.offers.items():
        for key in stated_fields(change):
            yield f"offers.{name}.{key}", _REASONS.get(key, _OFFER_REASON)
