"""Seeded cases for the fast path: real-sized units with binary variables, on a mixed grid."""

import json
import random
from pathlib import Path

import msgspec

from openswem.engine.case import Case

REFERENCE = json.loads((Path(__file__).parents[1] / "data/cases/scale/normal.json").read_text())
WEATHERS = ("light", "heavy", "congested", "negative", "short")
HUBS = [f"H{number}" for number in range(4)]


def milp_case(seed, weather):
    rng = random.Random(f"{seed} {weather}")
    units = [_unit(rng, unit, weather) for unit in rng.sample(REFERENCE["generators"][:40], 6)]
    share = {"light": 0.3, "negative": 0.35, "short": 1.05}.get(weather, 0.65)
    leaves = [f"L{number}" for number in range(6)]
    each_mw = share * sum(unit["capacity_mw"] for unit in units) / len(leaves)
    mesh_mw = each_mw * (0.8 if weather == "congested" else 4)
    lines = [_line(rng, HUBS[n - 1], HUBS[n], mesh_mw) for n in range(len(HUBS))]
    lines += [_line(rng, rng.choice(HUBS), leaf, 3 * each_mw) for leaf in leaves[:4]]
    lines += [_line(rng, "L0", "L4", 2 * each_mw), _line(rng, "L5", "L1", 2 * each_mw)]
    document = REFERENCE | {
        "nodes": HUBS + leaves,
        "lines": lines,
        "load_mw": {leaf: round(each_mw * rng.uniform(0.8, 1.2), 1) for leaf in leaves},
        "generators": units,
        "loads": [REFERENCE["loads"][0] | {"node": "L2"}],
        "regulation": {"requirement_mw": 20, "minimum_mw": 10},
    }
    return msgspec.convert(document, Case)


def _unit(rng, unit, weather):
    discount = 400 if weather == "negative" else 0
    unit = unit | {
        "node": rng.choice(HUBS),
        "risk": "none" if weather == "negative" else rng.choice(["primary", "none"]),
        "energy": [block | {"price": block["price"] - discount} for block in unit["energy"]],
        "min_stable_load_mw": round(unit["capacity_mw"] * rng.choice([0, 0.35, 0.5])),
    }
    return unit | {"start_mw": rng.choice([None, unit["start_mw"]])}


def _line(rng, start, end, rating_mw):
    return {
        "id": f"{start}-{end}",
        "from": start,
        "to": end,
        "reactance_pu": round(rng.uniform(0.005, 0.02), 4),
        "resistance_pu": round(rng.uniform(0.0005, 0.002), 5),
        "rating_mw": round(rating_mw * rng.uniform(0.9, 1.3)),
    }
