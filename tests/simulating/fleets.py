"""Random fleets, and what must hold of any of them. For a long run:

python -m tests.simulating.fleets FIRST_SEED LAST_SEED
"""

import sys
from itertools import groupby, pairwise
from random import Random

import polars as pl

import swem

DAYS = "2026-03-02", "2026-03-03"


def random_fleet(seed):
    """Six periods either side of midnight, so that one plan hands over to the next."""
    draw = Random(seed)
    count = draw.choice([3, 5, 14])
    nodes = ["N", "E", "S"]
    units = [_unit(draw, f"U{n}", draw.choice(nodes)) for n in range(count)]
    total_mw = sum(each["capacity_mw"] for each in units)
    # A dear, free-moving unit at each node means that no shortage is unavoidable.
    units += [
        {"facility": f"OIL-{n}", "node": n, "capacity_mw": total_mw, "variable_cost": 900 + at}
        | {"start_cost": 50, "min_up_hours": draw.choice([0, 1])}
        for at, n in enumerate(nodes)
    ]
    units.append({"facility": "WIND", "node": "N", "capacity_mw": total_mw / 3, "variable_cost": 0})
    when = [(DAYS[0], n) for n in range(39, 49)] + [(DAYS[1], n) for n in range(1, 11)]
    share = 0.55
    demand, wind = [], []
    for day, number in when:
        share = min(max(share + draw.uniform(-0.12, 0.12), 0.3), 0.9)
        demand.append({"date": day, "period": number, "demand_mw": round(share * total_mw, 3)})
        wind.append({"date": day, "period": number, "WIND": draw.uniform(0, total_mw / 3)})
    resistance = draw.choice([0, 0, 0.003])
    tables = {
        "units": units,
        "fuels": [{"fuel": "Gas", "price": draw.uniform(5, 15), "co2_t": 0.05}],
        "demand": demand,
        "availability": wind,
        "nodes": [
            {"node": n, "load_share": s} for n, s in zip(nodes, (0.2, 0.3, 0.5), strict=True)
        ],
        "lines": [
            {"id": a + b, "from": a, "to": b, "reactance_pu": draw.uniform(0.05, 0.2)}
            | {"rating_mw": draw.uniform(0.15, 0.5) * total_mw, "resistance_pu": resistance}
            for a, b in pairwise([*nodes, "N"])
        ],
    }
    if draw.random() < 0.3:
        tables["dc_lines"] = [{"id": "DC", "from": "N", "to": "S", "rating_mw": 40}]
    if draw.random() < 0.5:
        size = {"capacity_mw": 50.05, "energy_mwh": 60, "efficiency": 0.85, "state_of_charge": 0.3}
        tables["storage"] = [{"facility": "CELL", "node": draw.choice(nodes), **size}]
    if draw.random() < 0.3:
        offer = {"product": "primary", "max_mw": 30, "price": 2}
        tables["reserve"] = [{"facility": each["facility"], **offer} for each in units[:-1]]
        tables["requirements"] = [
            {"product": "primary", "requirement_mw": 25, "risk_adjustment": 0}
        ]
    if draw.random() < 0.6:
        day, number = draw.choice(when)
        out = {"facility": "U0", "date": day, "periods": f"{number}-{min(number + 2, 48)}"}
        tables["outages"] = [out | {"kind": draw.choice(["planned", "forced"])}]
    return {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()}


def _unit(draw, name, node):
    capacity_mw = draw.uniform(40, 300)
    heat_rate = draw.uniform(6, 10)
    return {
        "facility": name,
        "node": node,
        "capacity_mw": capacity_mw,
        "min_stable_load_mw": draw.choice([0, 0.2, 0.45]) * capacity_mw,
        "ramp_mw_per_min": draw.choice([0.004, 0.01, 0.1]) * capacity_mw,
        "fuel": "Gas",
        "heat_rate_1": heat_rate,
        "mw_1": 0.6 * capacity_mw,
        "heat_rate_2": heat_rate + draw.choice([0, 1.5]),
        "mw_2": 0.4 * capacity_mw,
        "no_load_fuel": draw.uniform(0, 60),
        "start_cost": draw.uniform(0, 4000),
        "min_up_hours": draw.choice([0, 1, 2.2]),
        "min_down_hours": draw.choice([0, 1.5, 3]),
    }


def broken_minimum_times(done, units):
    """Spells that touch either end of the run, or an outage, may be of any length."""
    out = done.sql("FROM availability WHERE limited_by = 'outage'")
    broken = []
    for unit in units.filter(pl.col("min_up_hours").is_not_null()).to_dicts():
        rows = done.dispatch.filter(facility=unit["facility"], service="energy").to_dicts()
        spells = [(on, list(each)) for on, each in groupby(rows, lambda row: row["mw"] > 0)]
        for (on, spell), (_, following) in pairwise(spells[1:]):
            key = {name: following[0][name] for name in ("trading_date", "period", "facility")}
            least_hours = unit["min_up_hours" if on else "min_down_hours"] or 0
            if len(spell) / 2 < least_hours and not (on and out.filter(**key).height):
                broken.append((unit["facility"], spell[0]["trading_date"], spell[0]["period"]))
    return broken


def faults_of(seed):
    tables = random_fleet(seed)
    done = swem.simulate(**tables)
    has_trip = "outages" in tables and tables["outages"]["kind"][0] == "forced"
    # After a trip, a unit that has just stopped may be unable to help. Nobody can foresee that.
    faults = [str(e) for e in done.problems if not (has_trip and e.kind in ("shortage", "surplus"))]
    faults += broken_minimum_times(done, tables["units"])
    if not has_trip:
        faults += done.sql("FROM binding_constraints WHERE violation_mw > 0.001").rows()
        faults += done.sql("FROM gate_closure").rows()
        faults += done.sql("FROM prices WHERE usep >= 4500").rows()
    return faults


if __name__ == "__main__":
    for each in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        print(each, faults_of(each) or "ok", flush=True)
