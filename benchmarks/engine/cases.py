"""Seeded, synthetic cases for the engine's benchmarks, most made from the two 900-node cases."""

import json
import math
import random
from pathlib import Path

import msgspec

from openswem.engine.case import Case
from openswem.engine.clearing import clear

FOLDER = Path(__file__).parents[2] / "tests" / "data" / "cases" / "scale"


def reference(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def as_case(document):
    return msgspec.convert(document, Case)


def read(path):
    return msgspec.json.decode(path.read_bytes(), type=Case)


def varied(name, seed, load=1.0, starts=None):
    """A reference case with every load and offer moved, and starts in step with the load."""
    rng, document = random.Random(seed), reference(name)
    for node, mw in document["load_mw"].items():
        document["load_mw"][node] = round(mw * load * rng.uniform(0.97, 1.03), 3)
    for unit in document["generators"]:
        unit["start_mw"] = starts[unit["id"]] if starts else round(unit["start_mw"] * load, 1)
        services = [*unit["reserve"].values(), unit.get("regulation", {"blocks": []})]
        for blocks in (unit["energy"], *(offer["blocks"] for offer in services)):
            factor = rng.uniform(0.9, 1.1)
            for block in blocks:
                block["price"] = round(block["price"] * factor, 2)
    return document


def single_periods():
    """The two reference cases, and five at other levels of load."""
    cases = {name: reference(name) for name in ("normal", "tight")}
    for seed, load in enumerate((0.6, 0.7, 0.8, 0.9, 1.05)):
        cases[f"load {load:.0%}"] = varied("normal", seed, load)
    return {name: as_case(document) for name, document in cases.items()}


def period_of_day(period, starts):
    """Load runs from 74% of the reference at 04:00 to 100% at 16:00."""
    load = 0.87 - 0.13 * math.cos(2 * math.pi * (period - 8) / 48)
    return as_case(varied("normal", 100 + period, load, starts))


def with_batteries(document, count=20):
    """Batteries at the units' nodes, from nearly empty to nearly full, offering every product."""
    rng = random.Random(count)

    def blocks(low, high, mw):
        return [{"price": round(rng.uniform(low, high), 2), "mw": mw / 5} for _ in range(5)]

    def battery(number, mw):
        middle = rng.uniform(100, 260)
        return {
            "id": f"B{number}",
            "node": rng.choice(document["generators"])["node"],
            "energy_mwh": mw * rng.choice([1, 2]),
            "state_of_charge": rng.uniform(0.05, 0.95),
            "min_state_of_charge": 0.05,
            "max_state_of_charge": 0.95,
            "charge_efficiency": 0.93,
            "discharge_efficiency": 0.93,
            "charge": blocks(middle - 80, middle - 5, mw),
            "discharge": blocks(middle + 5, middle + 80, mw),
            "reserve": {
                name: {"blocks": blocks(0, 30, mw)} for name in document["reserve_classes"]
            },
            "regulation": {"blocks": blocks(0, 60, mw), "min_mw": -mw, "max_mw": mw},
        }

    return document | {"storage": [battery(n, rng.choice([10, 20, 50])) for n in range(count)]}


def small_periods(count):
    """50 nodes, 50 units and energy only, each period starting where the last ended."""
    rng, nodes, starts = random.Random(1), [f"N{n}" for n in range(50)], {}
    ends = [
        *zip(nodes, nodes[1:] + nodes[:1], strict=True),
        *(rng.sample(nodes, 2) for _ in range(25)),
    ]
    lines = [
        {"id": f"L{k}", "from": start, "to": end}
        | {"reactance_pu": rng.uniform(0.02, 0.1), "rating_mw": rng.uniform(200, 600)}
        for k, (start, end) in enumerate(ends)
    ]
    units = [
        {"id": f"U{n}", "node": rng.choice(nodes)}
        | {"energy": [{"price": rng.uniform(50, 400), "mw": rng.uniform(100, 400)}]}
        | dict.fromkeys(("ramp_up_mw_per_min", "ramp_down_mw_per_min"), rng.choice([1.5, 3, 8]))
        for n in range(50)
    ]
    for period in range(count):
        load_mw = dict.fromkeys(nodes, 130 - 20 * math.cos(2 * math.pi * period / 48))
        generators = [unit | {"start_mw": starts.get(unit["id"])} for unit in units]
        network = {"format": 1, "nodes": nodes, "lines": lines}
        case = as_case(network | {"load_mw": load_mw, "generators": generators})
        starts = clear(case).energy_mw
        yield case


def tiled(copies, seed=0, load=1.0):
    """Varied copies of the network in a ring, each joined to the next by four lines: one market."""
    whole = reference("normal") | {"nodes": [], "load_mw": {}}
    whole |= {"lines": [], "generators": [], "loads": []}
    whole["regulation"] = {key: mw * copies for key, mw in whole["regulation"].items()}
    for copy in range(copies):
        part = varied("normal", 1000 * (seed + 1) + copy, load)
        whole["nodes"] += [f"{copy}/{node}" for node in part["nodes"]]
        whole["load_mw"] |= {f"{copy}/{node}": mw for node, mw in part["load_mw"].items()}
        for kind in ("lines", "generators", "loads"):
            for item in part[kind]:
                names = item.keys() & {"id", "node", "from", "to"}
                whole[kind].append(item | {key: f"{copy}/{item[key]}" for key in names})
        for hub in ("H0", "H14", "H28", "H42"):
            ends = {"from": f"{copy}/{hub}", "to": f"{(copy + 1) % copies}/{hub}"}
            line = {"reactance_pu": 0.008, "resistance_pu": 0.0005, "rating_mw": 700}
            whole["lines"].append({"id": f"{copy}/link {hub}", **ends, **line})
    return as_case(whole)
