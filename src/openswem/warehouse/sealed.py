"""Restores the statements that an earlier release issued.

The code has only the current rules, so it cannot compute those statements again. When a market is
upgraded, their files are sealed into the journal. This module copies them back into a warehouse,
and clears whatever the current rules must settle again.
"""

import re
from collections.abc import Iterable
from datetime import date
from typing import Protocol, runtime_checkable

import msgspec

from openswem.faults import CannotProceed
from openswem.market.upgrading.seals import RULES
from openswem.warehouse import tables
from openswem.warehouse.store import Store, write_atomically

_NOTE = "sealed"
_NAME = re.compile(r"\w+/[\w.-]+\.(parquet|json)")


@runtime_checkable
class SealedJournal(Protocol):
    """A journal that can hold sealed files, in SQLite or Kafka."""

    @property
    def is_unsealed(self) -> bool: ...

    def seal_position(self) -> int: ...

    def first_rules_end(self) -> int: ...

    def sealed_files(self) -> Iterable[tuple[str, int, bytes]]: ...


class SealNote(msgspec.Struct):
    """The record of which seal a warehouse has restored."""

    position: int = 0  # the seal's position in the journal
    versions: dict[date, int] = {}  # the number of sealed versions of each day
    # Days for which this warehouse issued more versions under earlier rules than the seal holds.
    # That happens only in a second data directory of a Kafka market.
    outside: list[date] = []
    first_seal: int | None = None  # None in a note written by rules 2, which had only one seal

    @property
    def first_rules_end(self) -> int:
        """The journal position before which the first release's fees and calendar applied."""
        return self.position if self.first_seal is None else self.first_seal


class RulesStamp(msgspec.Struct, kw_only=True):
    """The version of the rules that wrote a note.

    Rules 1 wrote neither field, and rules 2 wrote only `sealed`, so the defaults describe them.
    """

    sealed: bool = True
    rules: int = 2

    @property
    def is_earlier(self) -> bool:
        return self.sealed or self.rules < RULES


class _Progress(msgspec.Struct):
    versions: list[RulesStamp] = []


def read_seal_note(store: Store) -> SealNote:
    return store.note(_NOTE, SealNote)


def sealed_contents(source: SealedJournal) -> dict[str, bytes]:
    """Return the content of each sealed file, by its path within the warehouse."""
    files: dict[str, bytes] = {}
    for name, offset, content in source.sealed_files():
        if not _NAME.fullmatch(name):
            raise CannotProceed(f"the journal seals {name!r}, which is not a warehouse file")
        files[name] = files.get(name, b"")[:offset] + content
    return files


def restore_sealed(store: Store, source: object) -> None:
    """Restore the sealed statements, unless this warehouse already has the journal's latest seal.

    Statements that were issued remain as they were. The current rules settle everything else.
    """
    if not isinstance(source, SealedJournal):
        return
    if (position := source.seal_position()) <= read_seal_note(store).position:
        return
    files = sealed_contents(source)
    note = SealNote(position, first_seal=source.first_rules_end())
    for name, content in files.items():
        if name.startswith("progress/"):
            note.versions[_day_of(name)] = len(_versions_in(content))
    for path in sorted(store.root.glob("progress/settled-*.json")):
        day, issued = _day_of(path.name), _versions_in(path.read_bytes())
        kept = note.versions.get(day, 0)
        if any(each.is_earlier for each in issued[kept:]):
            note.outside.append(day)
        elif len(issued) > kept or not issued:  # the current rules settle these again
            for number in range(kept + 1, len(issued) + 1):
                store.path(tables.STATEMENTS, day, number).unlink(missing_ok=True)
            path.unlink()
    # The current rules compute these again. Each statement's runway keeps the values that it used.
    for path in store.files(tables.FAILURE_PROBABILITIES):
        path.unlink()
    for name, content in files.items():
        path = store.root / name
        is_kept = _day_of(name) in note.outside and path.exists()
        if not is_kept and (not path.exists() or path.read_bytes() != content):
            write_atomically(path, content)
    store.write_note(_NOTE, note)


def _day_of(name: str) -> date:
    return date.fromisoformat(name.rpartition("/")[2].removeprefix("settled-")[:10])


def _versions_in(note: bytes) -> list[RulesStamp]:
    try:
        return msgspec.json.decode(note, type=_Progress).versions
    except msgspec.MsgspecError:
        return []
