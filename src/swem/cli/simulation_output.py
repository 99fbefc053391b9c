"""Print the results of `swem simulate` and `swem demo`, and write their report.

The text has the summary, sparklines of demand and price, the main tables, and commands to try next.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from openswem.faults import CannotProceed
from swem.cli.output import print_json, print_note, print_table, print_text, shell_word
from swem.cli.reporting import ReportOutput
from swem.console.tokens import operator_sign_in_link
from swem.operating import DEFAULT_DATA
from swem.reports import Table
from swem.simulating.results.frames import Simulation
from swem.simulating.running.data_directory import REPORT

MAX_ROWS = 20
_WIDTH = 48
_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "_.-=+*%#"
_PRINTED = ("scenarios", "draws", "accounts", "owners")
_COLUMNS = {  # Only these columns are printed, so that the tables fit in a terminal.
    "owners": ("participant", "energy_mwh", "revenue", "cost", "profit", "co2_t"),
    "scenarios": (
        *("scenario", "mean_usep", "median_usep", "p95_usep", "max_usep", "shortage_hours"),
        *("cap_episodes", "capped_hours", "paid_by_load"),
    ),
}


def show_simulation(
    simulation: Simulation, output: ReportOutput, also_try: Sequence[str] = ()
) -> None:
    """Write the report and print the results.

    Raises `CannotProceed` afterwards if any part of the run failed.
    """
    if simulation.moved_to:
        print_note(f"{simulation.data} held another run, which is now in {simulation.moved_to}")
    report = simulation.report()
    page = output.html or simulation.data / REPORT
    replace(output, csv=None, html=page).save(report, announce=False)
    if output.csv:
        names = [
            "prices",
            "dispatch",
            "flows",
            "money",
            *["profits"] * simulation.summary.fleet.exists,
        ]
        frames = {name: getattr(simulation, name) for name in names}
        tables = [*report.tables, *(Table(name, name, frame) for name, frame in frames.items())]
        replace(output, html=None).save(replace(report, tables=tables))
    sign_in = operator_sign_in_link(simulation.data, "simulation")
    if output.as_json:
        print_json(_as_json(simulation) | {"report": str(page), "sign_in": sign_in})
    else:
        for lines in (
            simulation.lead(),
            list(_sparklines(simulation)),
            report.summary[len(simulation.lead()) :],
        ):
            if lines:
                print_text("\n" + "\n".join(lines))
        print_text()
        for table in report.tables:
            if table.name in _PRINTED and table.frame.height:
                _print(table)
        print_text(
            "\n".join(
                [f"The report, with plots, is {page}", *_next_steps(simulation, also_try, sign_in)]
            )
        )
    if simulation.failed:
        first = next(each for each in simulation.problems if each.is_failure)
        raise CannotProceed(f"the run ended with a failure: {first}")


def _as_json(simulation: Simulation) -> dict[str, object]:
    compared, fleet = simulation.comparison, simulation.summary.fleet
    return {
        "caveat": simulation.caveat or None,
        "problems": simulation.problems,
        "warnings": simulation.warnings,
        "notes": simulation.notes,
        "data": str(simulation.data),
        "prices": simulation.prices.to_dicts(),
        **simulation.summary.counts,
        "accounts": simulation.summary.accounts.to_dicts(),
        "fleet": fleet.results.to_dicts() if fleet.exists else [],
        "plans": fleet.plans.to_dicts() if fleet.exists else [],
        "scenarios": compared.summary.to_dicts() if compared else [],
        "ranges": compared.ranges.to_dicts() if compared else [],
        "draws": compared.draws.to_dicts() if compared else [],
    }


def _print(table: Table) -> None:
    frame, title = table.frame, table.title
    frame = frame.select(each for each in _COLUMNS.get(table.name, frame.columns) if each in frame)
    if table.name in ("accounts", "owners") and frame.height > MAX_ROWS:
        title += f" (the first and last {MAX_ROWS // 2} of {frame.height:,})"
        frame = pl.concat([frame.head(MAX_ROWS // 2), frame.tail(MAX_ROWS // 2)])
    print_table(title, frame.columns, frame.rows())


def _sparklines(simulation: Simulation) -> Iterator[str]:
    steps = _BARS if (sys.stdout.encoding or "").lower().startswith("utf") else _ASCII_BARS
    for label, column, decimals in ("Demand, MW", "demand_mw", 0), ("USEP, $/MWh", "usep", 2):
        if not (values := simulation.prices[column].drop_nulls().cast(pl.Float64).to_list()):
            continue
        low, high, size = min(values), max(values), -(-len(values) // _WIDTH)
        peaks = (max(values[at : at + size]) for at in range(0, len(values), size))
        bars = "".join(steps[round((peak - low) / (high - low or 1) * 7)] for peak in peaks)
        yield f"  {label:<12}{bars}  {low:,.{decimals}f} to {high:,.{decimals}f}"


def _next_steps(simulation: Simulation, also_try: Sequence[str], sign_in: str) -> Iterator[str]:
    data = "" if simulation.data == DEFAULT_DATA else f" --data {shell_word(simulation.data)}"
    yield "\nTry next:"
    yield f'  swem sql "SELECT trading_date, period, demand_mw, usep FROM prices"{data}'
    for peak in (
        simulation.prices.sort("rusep", descending=True, maintain_order=True).head(1).to_dicts()
    ):
        day = f"--date {peak['trading_date']}"
        yield f"  swem explain {day} --period {peak['period']}{data}"
        for owner in simulation.summary.facilities["participant"].head(1):
            yield f"  swem statement {shell_word(owner)} {day}{data}"
    yield f"  swem audit{data}"
    yield from (f"  {command}" for command in also_try)
    yield f"  swem serve{data}, then sign in as the operator at"
    yield f"    {sign_in}"
