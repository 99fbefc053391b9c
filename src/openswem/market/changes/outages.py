"""Takes facilities and lines out of a case, and re-rates lines.

Changes, price revisions and the PSO's own notices all use these functions.
"""

from collections.abc import Collection, Container, Mapping
from typing import TypeVar

from msgspec.structs import replace

from openswem.engine.case import (
    Block,
    Case,
    DcLine,
    Generator,
    Line,
    Load,
    SecurityConstraint,
    Storage,
    total_mw,
)

AnyLine = TypeVar("AnyLine", Line, DcLine)


def with_outages(
    case: Case,
    facilities_out: Collection[str],
    lines_out: Collection[str],
    ratings_mw: Mapping[str, float],
) -> Case:
    """Return the case with facilities and lines taken out, and the remaining lines re-rated."""
    if not (facilities_out or lines_out or ratings_mw):
        return case
    out, lines = set(facilities_out), _remaining_lines(case.lines, lines_out, ratings_mw)
    suppliers = {each.id for each in case.generators} | {each.id for each in case.storage}
    return replace(
        case,
        lines=lines,
        dc_lines=_remaining_lines(case.dc_lines, lines_out, ratings_mw),
        generators=tuple(
            Generator(id=each.id, node=each.node, units=each.units, energy=())
            if each.id in out
            else each
            for each in case.generators
        ),
        storage=tuple(_idle(each) if each.id in out else each for each in case.storage),
        loads=tuple(_without_bid(each) if each.id in out else each for each in case.loads),
        interties=tuple(
            replace(each, import_offer=(), export_bid=()) if each.id in out else each
            for each in case.interties
        ),
        security_constraints=tuple(
            kept
            for constraint in case.security_constraints
            if (kept := narrow_constraint(constraint, case.nodes, lines, suppliers))
        ),
    )


def narrow_constraint(
    constraint: SecurityConstraint,
    nodes: Container[str],
    lines: tuple[Line, ...],
    generators: Container[str],
) -> SecurityConstraint | None:
    """Return the constraint without terms for what the case lacks, or None if no term is left."""
    line_ids = {line.id for line in lines}
    kept = replace(
        constraint,
        lines={name: w for name, w in constraint.lines.items() if name in line_ids},
        nodes={name: w for name, w in constraint.nodes.items() if name in nodes},
        generators={name: w for name, w in constraint.generators.items() if name in generators},
    )
    return kept if kept.lines or kept.nodes or kept.generators else None


def rerate_line(line: AnyLine, rating_mw: float) -> AnyLine:
    """Return the line with one rating for both directions. A one-way DC line stays one-way."""
    if isinstance(line, Line):
        return replace(line, rating_mw=rating_mw, reverse_rating_mw=None)
    low_mw = -rating_mw if line.min_mw < 0 else min(line.min_mw, rating_mw)
    price = line.blocks[0].price if line.blocks else 0.0
    return replace(line, min_mw=low_mw, blocks=(Block(price=price, mw=rating_mw - low_mw),))


def _remaining_lines(
    lines: tuple[AnyLine, ...], out: Container[str], ratings_mw: Mapping[str, float]
) -> tuple[AnyLine, ...]:
    return tuple(
        rerate_line(line, ratings_mw[line.id]) if line.id in ratings_mw else line
        for line in lines
        if line.id not in out
    )


def _without_bid(load: Load) -> Load:
    """Return a load that is on outage. It loses its bid and its reserve, but still consumes."""
    load_mw = load.total_load_mw or total_mw(load.bid) or None
    return Load(id=load.id, node=load.node, nodes=load.nodes, total_load_mw=load_mw)


def _idle(storage: Storage) -> Storage:
    return replace(
        storage,
        charge=(),
        discharge=(),
        start_mw=None,
        prior_schedule_mw=None,
        reserve={},
        regulation=None,
    )
