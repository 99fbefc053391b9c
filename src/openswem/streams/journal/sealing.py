"""Sealing what an earlier release decided and billed, before today's rules write anything."""

import re
from collections.abc import Iterable, Iterator
from hashlib import sha256
from pathlib import Path

import msgspec

from openswem.faults import CannotProceed
from openswem.market.upgrading.seals import RULES, FileSealed, Seal
from openswem.streams.journal.entries import Message, OutputRow
from openswem.streams.journal.journal_reader import Journal

PART_BYTES = 4_000_000  # within an entry's limit, once it is written in base 64
_VERSIONED = re.compile(r"(\d{4}-\d\d-\d\d)\.(\d{4})\.parquet")


class _Progress(msgspec.Struct):
    versions: list[msgspec.Raw] = []


class OutputsHash:
    def __init__(self) -> None:
        self._hash = sha256()

    def add(self, rows: Iterable[OutputRow]) -> None:
        for row in rows:
            self._hash.update(msgspec.json.encode([*row[:-1], len(row.json)]) + row.json)

    def __str__(self) -> str:
        return self._hash.hexdigest()


def seal_messages(journal: Journal) -> Iterator[Message]:
    """The issued statements go into the journal, so that every copy and backup of it has them."""
    through = journal.position
    while next(journal.links(through - 1, through)).rules == RULES:  # a sealing was cut short
        through -= 1
    outputs = OutputsHash()
    outputs.add(journal.output_rows(until=through))
    root = journal.data / "warehouse"
    sealed_before = {name for name, _, _ in journal.sealed_files()}
    for path, content in issued_files(root):
        name = path.relative_to(root).as_posix()
        if name in sealed_before and path.suffix == ".parquet":
            continue  # its first seal stands, so a file that was altered since is not adopted
        for at in range(0, len(content), PART_BYTES):
            yield _message(FileSealed(name=name, offset=at, content=content[at : at + PART_BYTES]))
    yield _message(Seal(rules=RULES, through=through, outputs_hash=str(outputs)))


def _message(record: FileSealed | Seal) -> Message:
    return Message("seal", msgspec.json.encode(record))


def issued_files(root: Path) -> Iterator[tuple[Path, bytes]]:
    """A day's note says how many versions it has; a draft, or one cut short, was never issued."""
    issued: dict[str, int] = {}
    for path in sorted(root.glob("progress/settled-*.json")):
        content = path.read_bytes()
        try:
            versions = len(msgspec.json.decode(content, type=_Progress).versions)
        except msgspec.MsgspecError as error:
            raise CannotProceed(f"{path} is damaged, so it cannot be sealed: {error}") from None
        if versions:
            issued[path.stem.removeprefix("settled-")] = versions
            yield path, content
    for path in sorted(root.glob("*/*.parquet")):
        found = _VERSIONED.fullmatch(path.name)
        is_issued = found and 1 <= int(found[2]) <= issued.get(found[1], 0)
        if is_issued or path.parent.name == "monthly_uplift":  # MEUC, as it was published
            yield path, path.read_bytes()
