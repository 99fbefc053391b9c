"""Reads a runway file, and shares the cost of reserve among its units.

The file gives each unit's size and standing probability of failure (SPF), and any groups of units
that can fail together. The cost is shared by the runway method, with the same code that settlement
uses.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.records import Name, Record, Share
from openswem.warehouse.settlement.runway import FREE_MWH, Group, allocate
from swem.readers.files import Source, faults_in, json_bytes, load

MAX_RUNWAY_BYTES = 20_000_000


class Unit(Record, frozen=True, kw_only=True):
    id: Name
    size_mwh: Annotated[float, Meta(ge=0, le=1e9)]
    spf: Share


class RiskGroup(Record, frozen=True, kw_only=True):
    """A group of units that can fail together.

    They are co-dependent (type 1), or they share a connection (type 2) or a gas supply (type 3).
    """

    type: Literal[1, 2, 3]
    members: Annotated[tuple[Name, ...], Meta(min_length=1)]
    spf: Share | None = None
    bearer: Name | None = None


class RunwayFile(Record, frozen=True, kw_only=True):
    units: tuple[Unit, ...]
    groups: tuple[RiskGroup, ...] = ()
    free_mwh: Annotated[float, Meta(ge=0, le=1e9)] = FREE_MWH


def runway_shares(path: Source) -> dict[str, float]:
    """Calculate each party's share of the cost of reserve from a runway file.

    Parameters
    ----------
    path
        A JSON file with `units`, each with an `id`, a `size_mwh` and an `spf` (its probability of
        failure). It may also have `groups` of units that can fail together, and `free_mwh`, the
        size up to which a unit bears no cost.

    Returns
    -------
    dict
        The share of each unit and of each group's bearer. The shares sum to 1, or are all 0 if
        nothing is larger than `free_mwh`.

    Raises
    ------
    BadInput
        If the file cannot be read, repeats a unit, or has an invalid group.

    Examples
    --------
    A unit that is three times as likely to fail as another of its size bears three quarters.

    >>> import json, pathlib
    >>> units = [
    ...     {"id": "A", "size_mwh": 100, "spf": 0.03},
    ...     {"id": "B", "size_mwh": 100, "spf": 0.01},
    ... ]
    >>> _ = pathlib.Path("runway.json").write_text(json.dumps({"units": units}))
    >>> swem.runway_shares("runway.json")
    {'A': 0.75, 'B': 0.25}
    """
    upload = load(path, MAX_RUNWAY_BYTES)
    with faults_in(upload.name):
        found = decode_json(json_bytes(upload.data), RunwayFile, max_bytes=MAX_RUNWAY_BYTES)
        if faults := list(_errors(found)):
            raise BadInput(faults)
    runway = allocate(
        [unit.id for unit in found.units],
        np.array([unit.size_mwh for unit in found.units]),
        np.array([unit.spf for unit in found.units]),
        [Group("", each.type, each.members, each.spf, each.bearer) for each in found.groups],
        found.free_mwh,
    )
    shares = dict.fromkeys(
        (*runway.party, *(each.bearer for each in found.groups if each.bearer)), 0.0
    )
    for party, share in zip(runway.party, runway.share.tolist(), strict=True):
        shares[party] += share
    return {party: round(share, 15) for party, share in shares.items()}


def _errors(found: RunwayFile) -> Iterator[str]:
    names = Counter(unit.id for unit in found.units)
    yield from (f"units: {name} is listed {n} times" for name, n in names.items() if n > 1)
    for place, group in enumerate(found.groups):
        for name, count in Counter(group.members).items():
            if name not in names:
                yield f"groups[{place}].members: there is no unit {name}"
            elif count > 1:
                yield f"groups[{place}].members: {name} is listed {count} times"
        if group.type == 1 and (group.spf is not None or group.bearer):
            yield f"groups[{place}]: a type 1 group adds no block, so it has no spf or bearer"
