"""Seal what an earlier release decided and billed, before the current rules write anything.

Sealing appends the issued statement files to the journal, followed by a seal that holds the hash of
all outputs so far. The audit later checks the outputs against that hash, because it cannot
recompute them.
"""

import re
from collections.abc import Iterable, Iterator
from hashlib import sha256
from pathlib import Path

import msgspec

from openswem.faults import CannotProceed
from openswem.market.upgrading.seals import RULES, FileSealed, Seal
from openswem.streams.journal.entries import Message, OutputRow
from openswem.streams.journal.journal_reader import Journal

PART_BYTES = 4_000_000  # Small enough to fit in an entry when it is encoded in base 64.
_VERSIONED = re.compile(r"(\d{4}-\d\d-\d\d)\.(\d{4})\.parquet")


class _Progress(msgspec.Struct):
    versions: list[msgspec.Raw] = []


class OutputsHash:
    """A running hash of output rows, in journal order."""

    def __init__(self) -> None:
        self._hash = sha256()

    def add(self, rows: Iterable[OutputRow]) -> None:
        for row in rows:
            self._hash.update(msgspec.json.encode([*row[:-1], len(row.json)]) + row.json)

    def __str__(self) -> str:
        return self._hash.hexdigest()


def seal_messages(journal: Journal) -> Iterator[Message]:
    """Yield the messages that seal a journal: the issued files in parts, and then the seal.

    The statements go into the journal so that every copy and backup of it has them.
    """
    through = journal.position
    # Skip back over the entries of an interrupted sealing.
    while next(journal.links(through - 1, through)).rules == RULES:
        through -= 1
    outputs = OutputsHash()
    outputs.add(journal.output_rows(until=through))
    root = journal.data / "warehouse"
    sealed_before = {name for name, _, _ in journal.sealed_files()}
    for path, content in issued_files(root):
        name = path.relative_to(root).as_posix()
        if name in sealed_before and path.suffix == ".parquet":
            # The first seal remains valid, so a file that was altered since is not adopted.
            continue
        for at in range(0, len(content), PART_BYTES):
            yield _message(FileSealed(name=name, offset=at, content=content[at : at + PART_BYTES]))
    yield _message(Seal(rules=RULES, through=through, outputs_hash=str(outputs)))


def _message(record: FileSealed | Seal) -> Message:
    return Message("seal", msgspec.json.encode(record))


def issued_files(root: Path) -> Iterator[tuple[Path, bytes]]:
    """Yield the path and content of each warehouse file that belongs to an issued statement.

    A day's progress file lists its issued versions, which excludes drafts and unfinished versions.
    """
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
