"""Finds the record that an event would replace, and says how the two differ.

Many events replace a whole record: `parameters_set`, for example, returns each parameter that it
leaves out to its default. The console's forms therefore start from the record in force, and show
what changes before anything is sent. `RECORD_KINDS` declares which events replace which records.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import reduce
from typing import Any, get_args

import msgspec
from msgspec import Struct

from openswem.market.events.base import Body, Dated
from openswem.market.events.envelope import EventBody
from openswem.market.parameters import MarketParameters
from openswem.market.periods import PERIODS_PER_DAY, Period, public_holidays

MAX_CHANGES = 200
MAX_VALUE_CHARACTERS = 300
Record = dict[str, Any]  # an event's body as JSON, with every default written out
# Gives the accepted events of a type, the oldest first.
History = Callable[[str], Iterable[Body]]


@dataclass(frozen=True)
class RecordKind:
    """The fields of an event that identify the record it replaces.

    A nested field has dots in its path.
    """

    name: str | None = None  # names the record, as a facility's id does
    same: tuple[str, ...] = ()  # the other fields that must be equal
    start: str | None = None  # the date from which it applies, until a later record does

    @property
    def identity(self) -> tuple[str, ...]:
        return (self.name, *self.same) if self.name else self.same

    @property
    def key_fields(self) -> tuple[str, ...]:
        return (*self.identity, self.start) if self.start else self.identity


def _dated(name: str | None = None, *same: str) -> RecordKind:
    return RecordKind(name, same, "effective_from")


# Standing data of the market as a whole needs only a date. The others are listed by name.
RECORD_KINDS: dict[str, RecordKind] = {
    kind.type_name(): _dated() for kind in get_args(EventBody) if issubclass(kind, Dated)
} | {
    "participant_registered": _dated("participant"),
    "strategy_chosen": _dated("participant"),
    "facility_registered": _dated("facility"),
    "capability_approved": _dated("facility"),
    "costs_declared": _dated("facility"),
    "fuel_price_set": _dated("fuel"),
    "participation_factors_set": _dated(None, "weekdays", "periods"),
    "metered_as_scheduled": _dated(),
    "no_load_declared": _dated("account"),
    "capability_submitted": RecordKind("capability.facility", (), "capability.effective_from"),
    "bilateral_contract_set": RecordKind("contract", ("trading_date",)),
    "vesting_contract_set": RecordKind("contract", ("trading_date",)),
    "monthly_uplift_planned": RecordKind(None, ("month",)),
    "holidays_declared": RecordKind(None, ("year",)),
    "market_opened": RecordKind(),
    "market_suspended": RecordKind(None, ("first",)),
    "price_revision_ordered": RecordKind(None, ("period",)),
    "compensation_claimed": RecordKind("claim"),
    "compensation_awarded": RecordKind("claim"),
    "load_forecast_issued": RecordKind(None, ("trading_date", "first_period")),
    "shortfall_forecast": RecordKind(None, ("period",)),
    "security_constraint_set": RecordKind("constraint.id"),
    "risk_group_set": RecordKind("group"),
    "trip_history_declared": RecordKind("facility"),
    "dispatch_instructed": RecordKind("facility", ("period",)),
    "line_flows_reported": RecordKind(None, ("period",)),
}


class FieldChange(Struct, frozen=True):
    """One value that an event changes, as text."""

    field: list[str]
    before: str | None
    after: str | None


class Replacement(Struct, frozen=True):
    """How an event differs from the record in force that it replaces."""

    record: str
    changes: list[FieldChange]
    total: int
    note: str


class RecordBook:
    """A market's records of each kind, read from its accepted events when first needed."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._records: dict[str, list[Record]] = {}

    def names(self, event_type: str) -> list[str]:
        """Return the names of the records of a kind, such as every facility's id."""
        field = RECORD_KINDS[event_type].name
        return sorted({_at(each, field) for each in self._all(event_type)}) if field else []

    def in_force(self, event_type: str, key: Mapping[str, Any]) -> Record | None:
        """Return the record that an event would replace, given its key fields by their paths."""
        if event_type == "load_forecast_issued":
            return self._forecast(key.get("trading_date"), key.get("first_period") or 1)
        start, found = RECORD_KINDS[event_type].start, self._matching(event_type, key)
        if start:
            day = str(key.get(start) or date.max)
            begun = (each for each in found if _at(each, start) <= day)
            found = sorted(begun, key=lambda each: _at(each, start))  # The sort is stable.
        if found:
            return None if found[-1].get("withdrawn") else found[-1]
        if event_type == "parameters_set":
            return {"type": event_type, "parameters": to_record(MarketParameters())}
        if event_type == "holidays_declared" and (year := key.get("year", 0)) in range(2000, 2200):
            days = [str(day) for day in public_holidays(int(year))]
            return {"type": event_type, "year": year, "holidays": days}
        return None

    def superseded_on(self, event_type: str, key: Mapping[str, Any]) -> str | None:
        """Return the first later date from which another record of the same thing applies."""
        start = RECORD_KINDS[event_type].start
        if not (start and key.get(start)):
            return None
        days = (_at(each, start) for each in self._matching(event_type, key))
        return min((day for day in days if day > str(key[start])), default=None)

    def replacements(self, bodies: Iterable[Body]) -> Iterator[Replacement]:
        """Compare each event with the record that it replaces, which may be an earlier event's."""
        for body in bodies:
            if kind := RECORD_KINDS.get(event_type := body.type_name()):
                after = to_record(body)
                key = {path: _at(after, path) for path in kind.key_fields}
                before = self.in_force(event_type, key)
                later = self.superseded_on(event_type, key)
                self._all(event_type).append(after)
                if before is not None:
                    yield _replacement(event_type, key, *_comparable(before, after), later)

    def _all(self, event_type: str) -> list[Record]:
        if event_type not in self._records:
            if event_type == "capability_submitted":  # It asks to replace the approved one.
                approved = self._all("capability_approved")
                found = [{"type": event_type, "capability": each} for each in approved]
            else:
                found = [to_record(each) for each in self._history(event_type)]
            self._records[event_type] = found
        return self._records[event_type]

    def _matching(self, event_type: str, key: Mapping[str, Any]) -> list[Record]:
        fields = RECORD_KINDS[event_type].identity
        records = self._all(event_type)
        return [each for each in records if all(_at(each, f) == key.get(f) for f in fields)]

    def _forecast(self, day: object, first: object) -> Record | None:
        """Return a day's load forecast, from period `first` up to the next gap.

        It may combine several events, because each replaces only the periods that it covers.
        """
        load_mw: dict[int, float] = {}
        for each in self._all("load_forecast_issued"):
            if each["trading_date"] == day:
                load_mw |= enumerate(each["load_mw"], each["first_period"])
        if not isinstance(first, int) or first not in load_mw:
            return None
        end = next(each for each in range(first, PERIODS_PER_DAY + 2) if each not in load_mw)
        values = [load_mw[each] for each in range(first, end)]
        return {"type": "load_forecast_issued", "load_mw": values}


def to_record(value: Any) -> Any:
    """Return a value as JSON, with the defaults that a stored record leaves out."""
    if isinstance(value, Period):
        return msgspec.to_builtins(value)
    if isinstance(value, Struct):
        config, given = value.__struct_config__, msgspec.structs.astuple(value)
        fields = zip(value.__struct_encode_fields__, given, strict=True)
        tag = {config.tag_field: config.tag} if config.tag_field else {}
        return tag | {name: to_record(each) for name, each in fields if each is not msgspec.UNSET}
    if isinstance(value, Mapping):
        return {str(name): to_record(each) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [to_record(each) for each in value]
    return f"{value:f}" if isinstance(value, Decimal) else msgspec.to_builtins(value)


def _at(record: Record, path: str) -> Any:
    return reduce(lambda part, name: part[name], path.split("."), record)


def _comparable(before: Record, after: Record) -> tuple[Record, Record]:
    """Return the parts of two records that the second one replaces."""
    if after["type"] == "load_forecast_issued":
        load_mw = dict(enumerate(after["load_mw"], after["first_period"]))
        old_mw = dict(zip(load_mw, before["load_mw"], strict=False))
        old, new = ({f"period {n}": mw for n, mw in each.items()} for each in (old_mw, load_mw))
        others = {name: each for name, each in after.items() if name.endswith("_mw") and each}
        return {"load_mw": old}, others | {"load_mw": new}
    if after["type"] == "capability_submitted":
        return {"capability": before["capability"]}, {"capability": after["capability"]}
    return before, after


def _replacement(
    event_type: str, key: Mapping[str, Any], before: Record, after: Record, later: str | None
) -> Replacement:
    kind = RECORD_KINDS[event_type]
    changes = [each for each in _changes(before, after, []) if ".".join(each.field) not in key]
    subject = ", ".join(_text(key[path]) or "" for path in kind.identity if key[path] is not None)
    title = event_type.replace("_", " ").capitalize() + (f": {subject}" if subject else "")
    title += f", from {key[kind.start]}" if kind.start else ""
    note = f"Another record takes over on {later}, so this change ends then." if later else ""
    return Replacement(title, changes[:MAX_CHANGES], len(changes), note)


def _changes(before: Any, after: Any, path: list[str]) -> Iterator[FieldChange]:
    old, new = _parts(before), _parts(after)
    is_resized = isinstance(before, list) and isinstance(after, list) and len(before) != len(after)
    if old is not None and new is not None and not (is_resized and not _has_ids(before + after)):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), [*path, name])
    elif before != after and not _same_number(before, after):
        yield FieldChange(path, _text(before), _text(after))


def _parts(value: Any) -> dict[str, Any] | None:
    """Return a record's fields by name, a list's items by id or position, or else None."""
    if isinstance(value, dict):
        return value
    if isinstance(value, list) and _has_ids(value):
        return {each["id"]: each for each in value}
    if isinstance(value, list):
        return {f"value {number}": each for number, each in enumerate(value, 1)}
    return None


def _has_ids(items: Sequence[Any]) -> bool:
    return all(isinstance(each, dict) and "id" in each for each in items)


def _same_number(before: Any, after: Any) -> bool:
    """Return whether two decimals differ only in trailing zeros, as 1.5 and 1.50 do."""
    if not (isinstance(before, str) and isinstance(after, str)):
        return False
    old, new = (each.rstrip("0").rstrip(".") if "." in each else each for each in (before, after))
    return old == new and old.lstrip("-").replace(".", "", 1).isdigit()


def _text(value: Any) -> str | None:
    if value is None or value in ([], {}):
        return None
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict) and value.keys() == {"trading_date", "number"}:
        return f"{value['trading_date']} period {value['number']}"
    if isinstance(value, dict):
        text = "; ".join(f"{k} {shown}" for k, v in value.items() if (shown := _text(v)))
    elif isinstance(value, list):
        text = ", ".join(_text(each) or "none" for each in value)
    else:
        text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if len(text) <= MAX_VALUE_CHARACTERS else f"{text[:MAX_VALUE_CHARACTERS]}…"
