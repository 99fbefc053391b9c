"""The assets of a PyPSA export, each of which tracks which of its attributes have been read.

At the end of a conversion, each input attribute that is unread and not at its default is reported.
PyPSA's results are not. An attribute that the converter does not know, such as one from a later
PyPSA, is therefore never dropped silently.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from math import isfinite, isnan
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from openswem.engine.numerics import Floats
from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.pypsa import attributes
from swem.readers.pypsa.export_files import CsvFile, read_snapshots
from swem.readers.tables.text import clean_cell, did_you_mean, list_names, quote_cell

MAX_NAMED = 8
MAX_VALUES = 20_000_000  # assets times snapshots, for one component
_NEEDED = {
    **dict.fromkeys(("generators", "loads", "storage_units", "stores"), ("bus",)),
    **dict.fromkeys(("lines", "transformers", "links"), ("bus0", "bus1")),
}


@contextmanager
def open_export(source: object) -> Iterator["Export"]:
    """Open an export's folder, or export a `pypsa.Network` to a temporary folder and open that."""
    if isinstance(source, str | PathLike):
        yield Export(Path(source))
        return
    if not callable(write := getattr(source, "export_to_csv_folder", None)):
        raise BadInput(f"expected a path or a pypsa.Network, got {type(source).__name__}")
    if getattr(source, "has_scenarios", False):
        raise BadInput("the network is stochastic; convert one of its scenarios at a time")
    with TemporaryDirectory() as folder:
        write(folder, export_standard_types=True)
        try:
            yield Export(Path(folder))
        except BadInput as error:  # the files are temporary, so name the component instead
            place = re.compile(re.escape(folder) + r"(?:[/\\]([\w-]+)\.csv(?:: line \d+)?)?")
            named = (place.sub(lambda at: at[1] or "the network", each) for each in error.faults)
            raise BadInput(named) from None


@dataclass(eq=False)
class Asset:
    """One row of a component's table, together with its columns in the time series files."""

    export: "Export"
    component: str
    name: str
    file: CsvFile
    line: int
    cells: dict[str, str]
    is_left_out: bool = False
    _read: set[str] = field(default_factory=set)
    _read_series: set[str] = field(default_factory=set)

    def text(self, attribute: str) -> str:
        """Return an attribute's cell, and mark the attribute as read."""
        self._read.add(attribute)
        return self.cells.get(attribute, "")

    def number(self, attribute: str) -> float:
        """Return an attribute's static value, or PyPSA's default."""
        default = attributes.default_of(self.component, attribute)
        try:
            value = self.file.number(cell := self.text(attribute))
        except ValueError:
            self.refuse(f"{attribute} of {quote_cell(cell)} is not a number")
            return default
        return default if isnan(value) else value

    def finite(self, attribute: str, low: float = -np.inf) -> float:
        """Return a static value, recording an error if it is infinite or below `low`."""
        if isfinite(value := self.number(attribute)) and value >= low:
            return value
        self.refuse(f"{attribute} of {value:g} is {'too low' if value < low else 'not finite'}")
        return attributes.default_of(self.component, attribute)

    def flag(self, attribute: str) -> bool:
        return bool(self.number(attribute))

    def has_series(self, attribute: str) -> bool:
        return self.name in self.export.series(self.component, attribute)

    def series(self, attribute: str) -> Floats:
        """Return an attribute's value in each snapshot, from its series or static value."""
        self._read_series.add(attribute)
        static = self.number(attribute)
        values = self.export.series(self.component, attribute).get(self.name)
        values = np.full(len(self.export.snapshots), static) if values is None else values
        default = attributes.default_of(self.component, attribute)
        if not isnan(default) and len(gaps := np.flatnonzero(~np.isfinite(values))):
            first = self.export.snapshots.starts[gaps[0]]
            self.refuse(f"{attribute} is missing or infinite in the snapshot {first}")
            return np.full(len(values), default)
        return values

    def constant(self, attribute: str) -> float:
        """Return one value for an attribute. If it varies, return its mean and add a note."""
        values = self.series(attribute)
        given = values[~np.isnan(values)]
        if len(given) in (0, len(values)) and not (given != values[0]).any():
            return float(values[0])
        self.note(f"The mean of the series {attribute} is used")
        return float(given.mean())

    def ignore(self, *names: str) -> None:
        """Mark attributes as read, because PyPSA itself would not use them for this asset."""
        self._read.update(names)
        self._read_series.update(names)

    def note(self, difference: str) -> None:
        """Record that the asset was converted in a different form.

        The report gives `difference`, followed by the names of the assets that it applies to.
        """
        self.export.noted.setdefault((self.component, difference), {})[self.name] = None

    def omit(self, what: str) -> None:
        """Record that some feature of the asset is missing from the market."""
        self.export.omitted.setdefault((self.component, what), {})[self.name] = None

    def leave_out(self, what: str, *, matters: bool = True) -> None:
        """Leave the whole asset out, so that its attributes are not reported one by one."""
        self.is_left_out = True
        (self.omit if matters else self.note)(what)

    def refuse(self, message: str) -> None:
        """Record an error at the asset's row."""
        self.export.faults[f"{self.file.place(self.line)}: {self.name}: {message}"] = None

    def unread(self, series: list[str]) -> Iterator[str]:
        """Yield the unread attributes, other than results and those at their default."""
        for attribute, cell in self.cells.items():
            if attribute not in self._read and not attributes.is_result(attribute):
                try:
                    value = self.file.number(cell)
                except ValueError:
                    yield attribute
                else:
                    if not isnan(value) and value != self._default(attribute):
                        yield attribute
        for attribute in (each for each in series if each not in self._read_series):
            values = self.export.series(self.component, attribute).get(self.name)
            if values is not None and (values[~np.isnan(values)] != self._default(attribute)).any():
                yield attribute

    def misspelling_hint(self, attribute: str) -> str:
        """Return a hint if the attribute may be a misspelling of one that the row lacks."""
        absent = frozenset(self._read - self.cells.keys() - {attribute})
        return _misspelling_hint(attribute, absent)

    def _default(self, attribute: str) -> float:
        if self.export.is_before_version_1:
            if attribute in ("ramp_limit_start_up", "ramp_limit_shut_down"):
                return 1.0
            if attribute == "p_set":
                return 0.0
        return attributes.default_of(self.component, attribute)


class Export:
    """The folder that `Network.export_to_csv_folder` writes. Time series are read on demand."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._entries = [each for each in sorted(folder.glob("*")) if each.name[0] not in ".~"]
        self._paths = {e.stem.lower(): e for e in self._entries if e.suffix.lower() == ".csv"}
        if "buses" not in self._paths:
            raise BadInput(
                f"{folder}: has no buses.csv, so it is not a folder that PyPSA's"
                " export_to_csv_folder wrote"
            )
        self._guessed: dict[str, None] = {}  # the files that are not Unicode
        self._series: dict[tuple[str, str], dict[str, Floats]] = {}
        self.faults: dict[str, None] = {}  # these dicts are ordered sets
        self.noted: dict[tuple[str, str], dict[str, None]] = {}
        self.omitted: dict[tuple[str, str], dict[str, None]] = {}
        about = self._file("network")
        rows = about.rows() if about else ()
        self._about = next(
            (dict(zip(about.attributes, r, strict=True)) for _, r in rows if about), {}
        )
        self.snapshots = read_snapshots(self._file("snapshots"))
        self._assets: dict[str, dict[str, Asset]] = {}
        for component in attributes.COMPONENTS:
            with self._collecting_errors():
                self._assets[component] = self._read_assets(component, self._file(component))
        self.raise_faults()

    @property
    def version(self) -> str:
        return self._about.get("pypsa_version", "").strip()

    @property
    def is_before_version_1(self) -> bool:
        return self.version.startswith("0.")

    @property
    def is_solved(self) -> bool:
        objective = self._about.get("_objective") or self._about.get("objective")
        return bool(objective) or any("p_nom_opt" in e.cells for e in self.assets("generators"))

    def assets(self, component: str) -> list[Asset]:
        """Return a component's assets, except those that were left out."""
        return [each for each in self._assets[component].values() if not each.is_left_out]

    def find(self, component: str, name: str) -> Asset | None:
        return self._assets[component].get(name)

    def resolve(self, asset: Asset, attribute: str, component: str) -> Asset | None:
        """Return the bus or type that an attribute names. Record an error if there is none."""
        name, known = asset.text(attribute), self._assets[component]
        if name not in known and component.endswith("_types"):
            standard = (files(__package__) / f"{component}.csv").read_bytes()
            known |= self._read_assets(component, CsvFile(Upload(component, standard))) | known
        found = known.get(name) or known.get(clean_cell(name)) or known.get(name.removesuffix(".0"))
        if found is None:
            near = did_you_mean(name, known) if len(self.faults) < MAX_NAMED else ""
            asset.refuse(f"{attribute} {quote_cell(name)} is not in {component}.csv{near}")
        return found

    def series(self, component: str, attribute: str) -> dict[str, Floats]:
        """Return an attribute's time series by asset name, reading its file on first use."""
        if (key := (component, attribute)) not in self._series:
            self._series[key] = {}
            with self._collecting_errors():
                if file := self._file(f"{component}-{attribute}"):
                    self._series[key] = self._read_series(component, file)
        return self._series[key]

    def has_file(self, stem: str) -> bool:
        return stem in self._paths

    def raise_faults(self) -> None:
        if self.faults:
            raise BadInput(self.faults)

    def omissions(self) -> list[str]:
        """Describe everything unused that could affect dispatch. Call this after the conversion."""
        for _, attribute, asset in self._unread():
            if not attributes.is_irrelevant(attribute):
                asset.omit(f"The attribute {attribute}{asset.misspelling_hint(attribute)}")
        known = {*attributes.DESCRIPTIONS, *attributes.COMPONENTS}
        known |= {f"{each}-{name}" for each in self._assets for name in self._series_of(each)}
        unread = [
            each.name
            for each in self._entries
            if each.stem.lower() not in known or each.suffix.lower() not in (".csv", ".json")
        ]
        return [*_sentences(self.omitted), *(f"The file {name!r}." for name in unread)]

    def differences(self) -> list[str]:
        """Describe everything that was converted in a different form."""
        guesses = (f"{name} is not UTF-8, and was read as Windows-1252." for name in self._guessed)
        return [*guesses, *self.snapshots.notes, *_sentences(self.noted)]

    def irrelevant_attributes(self) -> list[str]:
        """List the unused attributes that cannot affect the dispatch of a fixed fleet."""
        found: dict[str, dict[str, None]] = {}
        for component, attribute, _ in self._unread():
            if attributes.is_irrelevant(attribute):
                found.setdefault(component, {})[attribute] = None
        return [f"{component} ({', '.join(names)})" for component, names in found.items()]

    def _unread(self) -> Iterator[tuple[str, str, Asset]]:
        for component in (each for each in self._assets if not each.endswith("_types")):
            series = [each for each in self._series_of(component) if not attributes.is_result(each)]
            for asset in self.assets(component):
                yield from ((component, attribute, asset) for attribute in asset.unread(series))

    def _series_of(self, component: str) -> list[str]:
        parts = (stem.split("-") for stem in self._paths)
        return [each[1] for each in parts if len(each) == 2 and each[0] == component]

    @contextmanager
    def _collecting_errors(self) -> Iterator[None]:
        try:
            yield
        except BadInput as error:
            self.faults |= dict.fromkeys(error.faults)

    def _file(self, stem: str) -> CsvFile | None:
        if stem not in self._paths:
            return None
        if (file := CsvFile(self._paths[stem])).is_encoding_guessed:
            self._guessed[self._paths[stem].name] = None
        return file

    def _read_assets(self, component: str, file: CsvFile | None) -> dict[str, Asset]:
        if file is None:
            return {}
        header = file.attributes
        # Some versions head the column of names with the component, such as `StorageUnit`.
        labels = ("", component.replace("_", "").removesuffix("s"), "bus" * (component == "buses"))
        if "name" not in header and header[0] not in labels:
            raise BadInput(f"{file.place()}: the header lacks name")
        label = "name" if "name" in header else header[0]
        if missing := [each for each in _NEEDED.get(component, ()) if each not in header]:
            raise BadInput(f"{file.place()}: the header lacks {' and '.join(missing)}")
        assets: dict[str, Asset] = {}
        for line, row in file.rows():
            cells = dict(zip(header, row, strict=True))
            asset = Asset(self, component, name := cells.pop(label), file, line, cells)
            if (first := assets.setdefault(name, asset)) is not asset:
                asset.refuse(f"is on line {first.line} too")
        if len(assets) * len(self.snapshots) > MAX_VALUES:
            raise BadInput(
                f"{file.name}: {len(assets):,} rows for {len(self.snapshots):,} snapshots are more"
                f" than {MAX_VALUES:,} values, which is the limit; export fewer snapshots"
            )
        return assets

    def _read_series(self, component: str, file: CsvFile) -> dict[str, Floats]:
        """Read a time series file into one array for each asset, in snapshot order."""
        known = self._assets[component]
        names = [each if each in known else clean_cell(each) for each in file.header[1:]]
        if unknown := [name for name in names if name not in known]:
            raise BadInput(
                f"{file.place()}: the column {quote_cell(name)} is not in {component}.csv"
                + did_you_mean(name, known)
                for name in unknown[:MAX_NAMED]
            )
        values = np.full((len(self.snapshots), len(names)), np.nan)
        lines: dict[int, int] = {}
        for line, (label, *cells) in file.rows():
            if (at := self.snapshots.place_of(label)) is None:
                raise BadInput(f"{file.place(line)}: {quote_cell(label)} is not in snapshots.csv")
            if lines.setdefault(at, line) != line:
                raise BadInput(
                    f"{file.place(line)}: {quote_cell(label)} is on line {lines[at]} too"
                )
            values[at] = [_number(file, line, *each) for each in zip(names, cells, strict=True)]
        if len(lines) < len(self.snapshots):
            raise BadInput(
                f"{file.name}: has {len(lines):,} rows for {len(self.snapshots):,} snapshots"
            )
        return dict(zip(names, values.T, strict=True))


@lru_cache(256)  # most assets of a component give the same arguments
def _misspelling_hint(attribute: str, absent: frozenset[str]) -> str:
    return did_you_mean(attribute, sorted(absent), 0.9)


def _number(file: CsvFile, line: int, name: str, cell: str) -> float:
    try:
        return file.number(cell)
    except ValueError:
        raise BadInput(f"{file.place(line)}: {name}: {quote_cell(cell)} is not a number") from None


def _sentences(found: dict[tuple[str, str], dict[str, None]]) -> list[str]:
    return [
        f"{what}: {component} {list_names([repr(name[:60]) for name in names], MAX_NAMED)}."
        for (component, what), names in found.items()
    ]
