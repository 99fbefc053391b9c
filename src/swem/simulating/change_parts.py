"""Splits a list of changes into its parts, so that each part can be checked for an effect.

A part is the smallest thing that a user could leave out, such as one id in `facilities_out` or one
key under a facility in `offers`. `change_effects` compares the market with and without each part.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from openswem.market.changes.offer_changes import stated_fields
from openswem.market.events.changes import Changes

AnyChanges = TypeVar("AnyChanges", bound=Changes)
Path = tuple[str, ...]

NEW_FACILITY_KEYS = "new_generators", "new_storage", "new_loads"
_SCOPE = "format", "trading_date", "periods"  # these say when a change applies, and are not parts
# How many levels of names lie under a key. Any other key is a single part.
_LEVELS = dict.fromkeys(("offers", "fuels", "reserve_classes"), 2) | dict.fromkeys(
    (
        *("facilities_out", "lines_out", "line_ratings_mw", "node_change_mw", "parameters"),
        *(*NEW_FACILITY_KEYS, "new_risk_groups", "new_security_constraints"),
        *("strategies", "owners", "vested_share"),
    ),
    1,
)


class Part(NamedTuple):
    """One part of one change, such as `offers.TEAK-1.capacity_mw`."""

    number: int  # the index of its change in the list
    path: Path

    @property
    def key(self) -> str:
        return self.path[0]

    @property
    def name(self) -> str:
        """The id, selector or field under the key, or "" if there is none."""
        return self.path[1] if len(self.path) > 1 else ""

    def __str__(self) -> str:
        return ".".join(self.path)


def split_into_parts(changes: Sequence[Changes]) -> list[Part]:
    """Return the parts of the changes, in order."""
    return [
        Part(number, (key, *rest))
        for number, each in enumerate(changes)
        for key, value in _children(each).items()
        if key not in _SCOPE
        for rest in _paths(value, _LEVELS.get(key, 0))
    ]


def keep_parts(changes: Sequence[AnyChanges], parts: Iterable[Part]) -> list[AnyChanges]:
    """Return the changes with only the given parts. A change that has none of them is dropped."""
    paths: dict[int, list[Path]] = defaultdict(list)
    for part in parts:
        paths[part.number].append(part.path)
    scope = [(key,) for key in _SCOPE]
    return [_keep(changes[number], [*scope, *paths[number]]) for number in sorted(paths)]


def default_value_warnings(written: Mapping[str, Any], changes: Changes) -> Iterator[str]:
    """Yield a warning for each key that was written with its default value.

    Decoding loses the difference between such a key and one that was left out, so `written` is
    the JSON object from which `changes` was decoded.
    """
    if not split_into_parts([changes]):
        yield "it has no effect, as each of its keys has its default value"
        return
    stated = _children(changes)
    idle = [key for key in written if key not in stated and key not in _SCOPE]
    for key in (key for key in stated if _LEVELS.get(key) == 2):
        for name, fields in written[key].items():
            if kept := _children(stated[key][name]):  # if not, the name is itself a part
                idle += [f"{key}.{name}.{field}" for field in fields if field not in kept]
    for path in idle:
        yield f"{path} has no effect: it is empty, or has its default value"


def _children(value: object) -> Mapping[str, Any]:
    """Return what a value holds, by name: its stated fields, its items, or its members by id."""
    if isinstance(value, Struct):
        return {name: getattr(value, name) for name in stated_fields(value)}
    if isinstance(value, tuple):
        return {str(getattr(each, "id", each)): each for each in value}
    return value if isinstance(value, dict) else {}


def _paths(value: object, levels: int) -> Iterator[Path]:
    if not (levels and (children := _children(value))):
        yield ()
        return
    for name, child in children.items():
        yield from ((name, *rest) for rest in _paths(child, levels - 1))


def _keep(value: Any, paths: Collection[Path]) -> Any:
    if () in paths:
        return value
    below: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        below[path[0]].append(path[1:])
    kept = {name: _keep(e, below[name]) for name, e in _children(value).items() if name in below}
    if isinstance(value, Struct):
        return type(value)(**kept)
    return tuple(kept.values()) if isinstance(value, tuple) else kept
