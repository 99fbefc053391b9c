"""What the demo prints when it ends."""

import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openswem.warehouse.sql import query
from swem.cli.output import print_table, print_text
from swem.demo.network import PLACES
from swem.demo.world import World
from swem.operating import DEFAULT_DATA

_BARS = "▁▂▃▄▅▆▇█"
_ASCII_BARS = "_.-=+*%#"
_ACCOUNTS = """
    SELECT coalesce(name, account) AS account,
           sum(amount) FILTER (charge IN ('energy_credit', 'energy_debit', 'bilateral', 'vesting'))
               AS energy,
           sum(amount) FILTER (charge SIMILAR TO '(reserve|regulation|curtailment)_.*') AS services,
           sum(amount) AS net
    FROM settlement_lines LEFT JOIN participants ON participant = account
    GROUP BY ALL ORDER BY net DESC, 1
"""


def figures(data: Path) -> dict[str, Any]:
    def rows(text: str) -> list[dict[str, Any]]:
        return query(data, text).to_dicts()

    return {
        "data": str(data),
        "prices": rows("FROM prices"),
        "runs": dict(query(data, "SELECT kind, count(*) FROM runs GROUP BY 1 ORDER BY 1").rows()),
        **rows("""
            SELECT count(*) FILTER (accepted) AS offers_accepted,
                   count(*) FILTER (NOT accepted) AS offers_rejected,
                   (SELECT count(*) FROM gate_closure) AS changes_inside_the_gate,
                   (SELECT count(*) FROM advisories) AS advisories,
                   (SELECT sum(curtailed_mwh) FROM dispatch) AS curtailed_mwh
            FROM receipts WHERE service IS NOT NULL
        """)[0],
        "accounts": rows(_ACCOUNTS),
    }


def print_summary(found: dict[str, Any], world: World, load_source: str, sign_in: str) -> None:
    size_gw = sum(plant.capacity_mw for plant in world.fleet) / 1_000
    print_text(
        f"\nA synthetic market: {len(world.fleet)} fictional units, {size_gw:.1f} GW, "
        f"{len(PLACES)} nodes. Load: {load_source}.\n"
    )
    for day in world.days:
        periods = [row for row in found["prices"] if row["trading_date"] == day]
        print_text(f"{day:%A %d %B %Y}")
        print_text(_chart("Demand, MW", [row["demand_mw"] for row in periods], 0))
        print_text(_chart("USEP, $/MWh", [float(row["usep"]) for row in periods], 2) + "\n")
    for line in _happenings(found, world):
        print_text(line)
    print_text()
    print_table(
        "Final statements, in dollars paid to each account; net includes uplifts and fees",
        ["Account", "Energy and contracts", "Reserve, regulation, curtailment", "Net"],
        [list(row.values()) for row in found["accounts"]],
    )
    total = sum(row["net"] for row in found["accounts"])
    print_text(f"All accounts sum to {total:z.2f}. Statements are in {found['data']}/statements.\n")
    print_text("\n".join(_next_steps(found, sign_in)))


def _chart(label: str, values: list[float], decimals: int) -> str:
    low, high = min(values), max(values)
    steps = _BARS if (sys.stdout.encoding or "").lower().startswith("utf") else _ASCII_BARS
    bars = "".join(steps[round((value - low) / (high - low or 1) * 7)] for value in values)
    mean = sum(values) / len(values)
    figure = f",.{decimals}f"
    return f"  {label:<12}{bars}  {low:{figure}} to {high:{figure}}, mean {mean:{figure}}"


def _happenings(found: dict[str, Any], world: World) -> Iterator[str]:
    runs = ", ".join(f"{count} {kind.replace('_', '-')}" for kind, count in found["runs"].items())
    yield f"Runs: {runs}. {world.scenario.about_forecasts}"
    yield (
        "Offers and bids: {offers_accepted} accepted, {offers_rejected} rejected; "
        "{changes_inside_the_gate} changes inside the gate. Advisories: {advisories}."
    ).format(**found)
    if capped := [row for row in found["prices"] if row["tpc_active"]]:
        yield (
            f"The temporary price cap of ${capped[0]['mapt']} held for {len(capped)} periods, from "
            f"{capped[0]['trading_date']} period {capped[0]['period']}. "
            f"Without it the price would have reached ${max(row['rusep'] for row in capped):,}."
        )
    if found["curtailed_mwh"]:
        yield f"Demand response curtailed {found['curtailed_mwh']:,.1f} MWh."
    for row in found["prices"]:
        if row["version"] > 1:
            yield "The USEP of {trading_date} period {period} was revised to ${usep}.".format(**row)


def _next_steps(found: dict[str, Any], sign_in: str) -> Iterator[str]:
    data = "" if Path(found["data"]) == DEFAULT_DATA else f" --data {shlex.quote(found['data'])}"
    peak = max(found["prices"], key=lambda row: row["rusep"])
    when = f"--date {peak['trading_date']} --period {peak['period']}"
    yield "Try next:"
    yield f'  swem sql "SELECT period, demand_mw, usep FROM prices"{data}'
    yield f"  swem export-case {when} --out peak.json{data} && swem explain peak.json"
    yield f"  swem statement DURIAN --date {peak['trading_date']}{data}"
    yield f"  swem audit{data}"
    if not any(row["tpc_active"] for row in found["prices"]):
        yield "  swem demo --scenario price-spike --data spike-data"
    yield f"  swem serve{data}, then sign in as the operator at"
    yield f"    {sign_in}"
