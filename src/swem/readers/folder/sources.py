"""Finds a market's tables among the files of a folder, the sheets of a workbook, or named frames.

It opens each as sheets, without parsing them yet. A file whose name is close to a table's is an
error, so that a misspelt name cannot silently drop a table.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec

from openswem.faults import BadInput
from swem.readers.files import Upload, load, looks_like_json
from swem.readers.folder import layouts
from swem.readers.folder.model import Findings
from swem.readers.folder.pypsa_mistakes import refuse_export
from swem.readers.tables import (
    MAX_FILE_BYTES,
    ReadOptions,
    Sheet,
    frame_sheet,
    is_frame,
    nearest_name,
    open_sheets,
)

TABLES = tuple(layouts.TABLES)
MAX_FILES = 2_000
MAX_FOLDER_BYTES = 1_000_000_000
_ALIASES = {alias: table.name for table in layouts.TABLES.values() for alias in table.aliases}
_IN_PARTS = tuple(table.name for table in layouts.TABLES.values() if table.in_parts)
_OVERLAYS = ("scenarios", "sensitivities")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_DATA = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".zip", *_WORKBOOKS)
_EMC_PRICES = re.compile(r"usep(?![a-z])")
_READ_ME = re.compile(r"read_?me|licen[cs]e|notes?|about")

MarketSource = str | PathLike[str] | Mapping[str, Any]
Part = Sheet | Upload  # an Upload is a JSON file, or a zip of EMC's files
Tables = dict[str, list[Part]]


@dataclass
class Sources:
    """A market's tables by name.

    A scenario or sensitivity may have tables of its own, which replace the market's tables of the
    same name. `unreadable` names the tables whose files could not be opened.
    """

    name: str
    tables: Tables = field(default_factory=dict)
    scenarios: dict[str, Tables] = field(default_factory=dict)
    sensitivities: dict[str, Tables] = field(default_factory=dict)
    unreadable: set[str] = field(default_factory=set)


def find_tables(source: MarketSource, options: ReadOptions | None, findings: Findings) -> Sources:
    """Find and open a market's tables.

    Problems with single files are added to `findings`. Raises BadInput if the source as a whole is
    not a market.
    """
    if isinstance(source, Mapping):
        sources, entries = Sources("the market"), dict(source)
    elif not isinstance(source, str | PathLike):
        raise BadInput("a market must be a folder, a workbook, or frames named after their tables")
    elif (path := Path(source)).is_dir():
        refuse_export(path)
        sources, entries = Sources(str(path)), dict(_files(path, findings))
    elif path.suffix.lower() in _WORKBOOKS and path.exists():
        sources, entries = Sources(str(path)), {path.name: path}
    elif path.exists():
        raise BadInput(f"{path}: name the folder that holds the market's tables, or a workbook")
    else:
        raise BadInput(f"{path}: there is no such folder; `swem init {path}` writes one")
    finder = _Finder(sources, options, findings)
    for name, content in entries.items():
        finder.take(PurePosixPath(name), content)
    finder.check_repeats()
    return sources


def _files(folder: Path, findings: Findings) -> Iterator[tuple[str, Path]]:
    """Yield the relative name and the path of each file that may be a table."""
    waiting, count, size = [folder], 0, 0
    while waiting:
        for path in sorted(waiting.pop(0).iterdir()):
            parts = path.relative_to(folder).parts
            if path.name.startswith((".", "~$", "__")) or path.name in ("Thumbs.db", "desktop.ini"):
                continue
            if not path.is_dir():
                count, size = count + 1, size + (path.stat().st_size if path.exists() else 0)
                if count > MAX_FILES or size > MAX_FOLDER_BYTES:
                    raise BadInput(
                        f"{folder}: the folder has more than {MAX_FILES:,} files or 1 GB, which is"
                        " the limit"
                    )
                yield "/".join(parts), path
            elif _is_read(parts):
                waiting.append(path)
            elif near := _near(_key(path.name), (*_IN_PARTS, *_OVERLAYS)):
                findings.faults.append(f"{path}: not a folder of a market (did you mean {near}?)")
            elif not any((path / name).exists() for name in ("journal.sqlite", "simulation.json")):
                findings.notes.append(f"skipped the folder {path}")


def _is_read(parts: tuple[str, ...]) -> bool:
    """Return whether a subfolder holds a scenario, a sensitivity or the parts of a table."""
    keys = [_key(part) for part in parts]
    if keys[0] in _OVERLAYS:
        return len(keys) < 3 or (len(keys) == 3 and keys[2] in _IN_PARTS)
    return len(keys) == 1 and keys[0] in _IN_PARTS


def _key(name: str) -> str:
    """Normalise the name of a file or sheet, and resolve a table's alias."""
    key = re.sub(r"[\W_]+", "_", name.casefold()).strip("_")
    return _ALIASES.get(key, key)


def _near(key: str, known: tuple[str, ...]) -> str | None:
    return None if key in known else nearest_name(key, known, 0.8)


class _Finder:
    """Assigns each file or sheet to its table."""

    def __init__(self, sources: Sources, options: ReadOptions | None, findings: Findings) -> None:
        self._sources, self._spelling, self._findings = sources, options, findings
        self._origins: dict[tuple[int, str], list[str]] = {}

    def take(self, path: PurePosixPath, content: object) -> None:
        """Assign one file or frame to its table, or report that it belongs to none."""
        tables, parts = self._sources.tables, path.parts
        label = str(content if isinstance(content, Path) else getattr(content, "name", path))
        label = str(path) if is_frame(content) else label
        if len(parts) > 2 and _key(parts[0]) in _OVERLAYS:
            overlays = getattr(self._sources, _key(parts[0]))
            tables, parts = overlays.setdefault(parts[1], {}), parts[2:]
        stem = _key(parts[0] if len(parts) > 1 else parts[0].partition(".")[0])
        stem = "demand" if (is_emc := bool(_EMC_PRICES.match(stem))) else stem
        suffix = path.suffix.lower()
        try:
            if stem in TABLES and suffix in ("", *_DATA):
                origin = "" if is_emc else label if len(parts) == 1 else f"{parts[0]}/"
                found = self._parts(stem, path, content)
                self._add(tables, stem, found, origin or "EMC's price files")
            elif suffix in _WORKBOOKS:
                self._take_workbook(tables, open_sheets(_source(path, content), self._spelling))
            elif stem in TABLES:
                raise BadInput(f"{label}: a {suffix} file is not read; save it as {stem}.csv")
            else:
                self._report_unknown(label, stem, is_data=suffix in ("", *_DATA))
        except BadInput as error:
            self._findings.faults += error.faults
            self._sources.unreadable.add(stem)

    def check_repeats(self) -> None:
        """Report each table that more than one file or sheet supplies."""
        for (_, name), origins in self._origins.items():
            if len(origins) > 1:
                self._findings.faults.append(f"{' and '.join(origins)} both give {name}: keep one")

    def _parts(self, table: str, path: PurePosixPath, content: object) -> list[Part]:
        """Open one table's file, and return its sheets other than hidden ones and notes."""
        if is_frame(content):
            return [frame_sheet(content, str(path))]
        upload = load(_source(path, content), MAX_FILE_BYTES)
        if upload.name.lower().endswith((".zip", ".jsonl")) or looks_like_json(upload):
            return [upload]
        sheets = open_sheets(upload, self._spelling)
        filled = [sheet for sheet in sheets if sheet.text.strip()]
        self._findings.notes += [
            f"{upload.name}: skipped sheet {sheet.name!r}: it is hidden"
            for sheet in sheets
            if sheet.hidden
        ]
        if kept := [sheet for sheet in filled if not _READ_ME.fullmatch(_key(sheet.name or ""))]:
            self._findings.notes += [
                f"{upload.name}: skipped sheet {sheet.name!r}"
                for sheet in filled
                if sheet not in kept
            ]
            filled = kept
        if len(filled) > 1 and table not in _IN_PARTS:
            names = ", ".join(repr(sheet.name) for sheet in filled)
            raise BadInput(
                f"{upload.name}: has the sheets {names}; keep only the one that holds the {table}"
            )
        return list(filled or sheets[:1])

    def _take_workbook(self, tables: Tables, sheets: list[Sheet]) -> None:
        for sheet in sheets:
            label, key = f"{sheet.source}: sheet {sheet.name!r}", _key(sheet.name or "")
            key = "demand" if _EMC_PRICES.match(key) else key
            if sheet.hidden:
                self._findings.warnings.append(f"{label} is hidden, and so is not read")
            elif key in TABLES and sheet.text.strip():
                self._add(tables, key, [sheet], label)
            elif sheet.text.strip():
                self._report_unknown(label, key, is_data=True)

    def _add(self, tables: Tables, name: str, parts: list[Part], origin: str) -> None:
        tables.setdefault(name, []).extend(parts)
        origins = self._origins.setdefault((id(tables), name), [])
        if origin not in origins and name not in ("events", "scenarios"):
            origins.append(origin)

    def _report_unknown(self, label: str, key: str, *, is_data: bool) -> None:
        if is_data and (near := _near(key, TABLES)) and not _READ_ME.fullmatch(key):
            self._findings.faults.append(f"{label}: not a table of a market (did you mean {near}?)")
        elif not _READ_ME.fullmatch(key):
            messages = self._findings.warnings if is_data else self._findings.notes
            messages.append(f"{label} is not named as one of a market's tables, and so is not read")


def _source(path: PurePosixPath, content: object) -> Path | Upload:
    """Return a table's file.

    If `content` is a string, it is the file's text when `path` has a suffix, such as `units.csv`.
    Otherwise it is the path of the file.
    """
    if isinstance(content, Upload):
        return content
    if isinstance(content, str) and path.suffix:
        return Upload(str(path), content.encode())
    if isinstance(content, str | PathLike):
        return Path(content)
    if isinstance(content, Mapping | list | tuple) and path.stem in ("events", "scenarios"):
        try:
            return Upload(f"{path.stem}.json", msgspec.json.encode(content))
        except TypeError as error:
            raise BadInput(f"{path}: {error}") from None
    raise BadInput(f"{path}: expected a frame or a path, got {type(content).__name__}")
