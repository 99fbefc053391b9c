"""Print one period's clearing result as tables, for `swem clear`.

Each section is a function that yields rows, and `_SECTIONS` gives their titles and order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from openswem.engine.case import Case, total_mw
from openswem.engine.result import Result
from swem.cli.output import print_table, print_text
from swem.console.lookups.period_rows import rating_toward

MAX_ROWS = 60
Row = dict[str, Any]


@dataclass(frozen=True)
class _Section:
    title: str
    rows: Callable[[Case, Result], Iterator[Row]]
    rank_by: str | None = None  # A truncated table keeps the rows where this column is largest.


def print_result(case: Case, result: Result, everything: bool) -> None:
    """Print the tables and columns that have values. With `everything`, no rows are cut."""
    for section in _SECTIONS:
        title, rows = section.title, list(section.rows(case, result))
        if len(rows) > MAX_ROWS and not everything:
            title += f": {MAX_ROWS} of {len(rows):,}"
            if column := section.rank_by:
                title += f", by {column}"
                rows.sort(key=lambda row: -abs(row[column] or 0))
            title, rows = f"{title} (--all shows the rest)", rows[:MAX_ROWS]
        if rows:
            columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
            print_table(title, columns, ([row[name] for name in columns] for row in rows))
    for line in (*cautions(result), *(f"Not checked: {x}" for x in result.unchecked)):
        print_text(line)


def cautions(result: Result) -> Iterator[str]:
    """Yield the warnings and notes that a reader of the figures should not miss."""
    broken_mw = sum(each.mw for each in result.violations)
    problems = [
        f"{mw:,.6g} MW {what}"
        for mw, what in (
            (result.energy_shortfall_mw, "of load is not served"),
            (result.energy_surplus_mw, "of output cannot be used"),
            (broken_mw, "is beyond a limit or short of a requirement"),
        )
        if mw
    ]
    if problems:
        yield f"Warning: {'; '.join(problems)}. The penalties for this affect the prices."
    yield from (f"Note: {note}" for note in result.notes)


def _summary(case: Case, result: Result) -> Iterator[Row]:
    correction = result.loss_correction
    non_physical_mw = None if correction.outcome == "converged" else correction.error_mw
    capped = result.price_cap is not None
    for name, value, unit in (
        ("USEP", result.usep, "$/MWh"),
        ("Temporary price cap", result.price_cap, "$/MWh"),
        ("RUSEP, without the cap", result.rusep if capped else None, "$/MWh"),
        ("CUSEP, without curtailment", result.cusep, "$/MWh"),
        ("Load curtailment price", result.lcp, "$/MWh"),
        ("Demand", result.demand_mw, "MW"),
        ("Generation", result.generation_mw, "MW"),
        ("Losses", result.losses_mw, "MW"),
        (f"Of which non-physical: loss correction {correction.outcome}", non_physical_mw, "MW"),
        ("Curtailed", result.total_curtailed_mw or None, "MW"),
        ("Energy shortfall", result.energy_shortfall_mw or None, "MW"),
        ("Energy surplus", result.energy_surplus_mw or None, "MW"),
        ("Offer cost", result.offer_cost, "$/h"),
        ("Penalties", result.penalty_cost or None, "$/h"),
    ):
        if value is not None:
            yield {"Figure": name, "Value": float(value), "Unit": unit}


def _services(case: Case, result: Result) -> Iterator[Row]:
    for name, reserve in result.reserve.items():
        yield {
            "Service": f"{name} reserve",
            "Price $/MWh": reserve.price,
            "Required MW": reserve.requirement_mw,
            "Effective MW": reserve.effective_mw,
            "Shortfall MW": reserve.shortfall_mw,
            "Risk set by": ", ".join(reserve.risk_setters) or None,
        }
    if case.regulation:
        yield {
            "Service": "regulation",
            "Price $/MWh": result.regulation.price,
            "Required MW": result.regulation.requirement_mw,
            "Effective MW": result.regulation.total_mw,
            "Shortfall MW": result.regulation.shortfall_mw,
            "Risk set by": None,
        }


def _groups(_: Case, result: Result) -> Iterator[Row]:
    for name, reserve in result.reserve.items():
        for group, price in reserve.group_prices.items():
            effective_mw = reserve.group_effective_mw.get(group)
            yield {"Class": name, "Group": group, "MRP $/MWh": price, "Effective MW": effective_mw}


def _reserve_of(facility: str, result: Result) -> Row:
    return {f"{name} MW": each.scheduled_mw.get(facility) for name, each in result.reserve.items()}


def _generators(case: Case, result: Result) -> Iterator[Row]:
    for generator in case.generators:
        yield {
            "Generator": generator.id,
            "Node": ", ".join(generator.node_shares()),
            "Energy MW": result.energy_mw.get(generator.id),
            "Offered MW": float(total_mw(generator.energy) + min(0, generator.min_output_mw)),
            "MEP $/MWh": result.mep.get(generator.id),
            **_reserve_of(generator.id, result),
            "regulation MW": result.regulation.scheduled_mw.get(generator.id),
        }


def _storage(case: Case, result: Result) -> Iterator[Row]:
    for storage in case.storage:
        end = result.state_of_charge.get(storage.id)
        yield {
            "Storage": storage.id,
            "Node": storage.node,
            "Energy MW": result.energy_mw.get(storage.id),
            "Charge bid MW": float(total_mw(storage.charge)),
            "Discharge offered MW": float(total_mw(storage.discharge)),
            "MEP $/MWh": result.mep.get(storage.id),
            **_reserve_of(storage.id, result),
            "regulation MW": result.regulation.scheduled_mw.get(storage.id),
            "Start %": 100.0 * storage.state_of_charge,
            "End %": None if end is None else 100 * end,
        }


def _loads(case: Case, result: Result) -> Iterator[Row]:
    for load in case.loads:
        yield {
            "Load": load.id,
            "Bid MW": total_mw(load.bid) if load.bid else None,
            "Curtailed MW": result.curtailed_mw.get(load.id),
            "Curtailed MWh": result.curtailed_mwh.get(load.id),
            **_reserve_of(load.id, result),
        }


def _interties(case: Case, result: Result) -> Iterator[Row]:
    for intertie in case.interties:
        yield {
            "Intertie": intertie.id,
            "Import MW": result.import_mw.get(intertie.id),
            "Export MW": result.export_mw.get(intertie.id),
            "MEP $/MWh": result.mep.get(intertie.id),
        }


def _nodes(case: Case, result: Result) -> Iterator[Row]:
    for node in case.nodes:
        price = result.nodal_prices.get(node)
        yield {
            "Node": node,
            "Price $/MWh": price,
            "Over USEP": None if price is None else price - result.usep,
            "Load MW": case.load_mw.get(node),
            "Shortfall MW": result.node_shortfall_mw.get(node),
            "Surplus MW": result.node_surplus_mw.get(node),
        }


def _lines(case: Case, result: Result) -> Iterator[Row]:
    for line in case.lines:
        flow_mw = result.flows_mw.get(line.id, 0.0)
        rating_mw = rating_toward(line, flow_mw)
        yield {
            "Line": line.id,
            "From": line.from_node,
            "To": line.to_node,
            "Flow MW": flow_mw,
            "Rating MW": rating_mw,
            "Loading %": 100 * abs(flow_mw) / rating_mw if rating_mw else None,
            "Loss MW": result.line_losses_mw.get(line.id),
        }


def _dc_lines(case: Case, result: Result) -> Iterator[Row]:
    for line in case.dc_lines:
        yield {
            "DC line": line.id,
            "From": line.from_node,
            "To": line.to_node,
            "Flow MW": result.flows_mw.get(line.id),
            "Min MW": float(line.min_mw),
            "Max MW": float(line.min_mw + total_mw(line.blocks)),
            "Loss MW": result.line_losses_mw.get(line.id),
        }


def _binding(_: Case, result: Result) -> Iterator[Row]:
    for limit in result.binding:
        yield {
            "Clause": limit.clause,
            "On": limit.about or "the system",
            "Class": limit.reserve_class,
            "Shadow price $/MWh": limit.shadow_price,
        }


def _violations(_: Case, result: Result) -> Iterator[Row]:
    for violation in result.violations:
        yield {
            "Clause": violation.clause,
            "On": violation.about or "the system",
            "Class": violation.reserve_class,
            "MW": violation.mw,
            "Penalty $/h": violation.cost,
        }


_SECTIONS = (
    _Section("Generators", _generators, "Energy MW"),
    _Section("Storage (negative energy is charging)", _storage, "Energy MW"),
    _Section("Loads", _loads, "Curtailed MW"),
    _Section("Interties", _interties),
    _Section("Nodes", _nodes, "Over USEP"),
    _Section("Lines", _lines, "Loading %"),
    _Section("DC lines", _dc_lines, "Flow MW"),
    _Section("Reserve and regulation", _services),
    _Section("Reserve groups", _groups),
    _Section("Binding limits", _binding, "Shadow price $/MWh"),
    _Section("Violated limits", _violations, "Penalty $/h"),
    _Section("Summary", _summary),  # last, so that it stays on the screen
)
