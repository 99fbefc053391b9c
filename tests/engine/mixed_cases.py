"""Seeded cases with every hard feature at once, on networks shaped like a real one.

A mesh of hubs feeds radial branches. Units have the sizes, reserve envelopes and regulation
ranges of the 900-node reference case. Each case draws its own mix of congestion, losses, negative
and tied prices, minimum stable loads, storage, islands and shortage.
"""

import random

import msgspec

from openswem.engine.case import Case
from tests.engine.milp_cases import REFERENCE

LARGE_LINES = 151
LOAD_SHARES = (0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 1.0)  # of the units' capacity


def mixed_case(seed, *, large=False):
    """A large case has more than 150 lines; a small one has about 15."""
    return msgspec.convert(_Maker(seed, large).document(), Case)


class _Maker:
    def __init__(self, seed, large):
        self.rng = rng = random.Random(f"{seed} {large}")
        self.large = large
        self.hubs = [f"H{n}" for n in range(rng.randint(6, 10) if large else rng.randint(3, 5))]
        self.has_ties = rng.random() < 0.5
        self.first_prices = rng.choice(
            [(), (), (0,), (-100, 0), (-100, 0), (-4500, 0), (-1000, -50), (-20, -20, 0)]
        )
        self.stable_chance = rng.choice([0, 0.3, 0.8])
        self.load_share, self.risk_chance = rng.choice(LOAD_SHARES), rng.choice([0, 0.2, 0.6])
        self.load_mw, self.lines = {}, []

    def document(self):
        rng = self.rng
        count = rng.randint(7, 12) if self.large else rng.randint(4, 7)
        units = [self.unit(each) for each in rng.sample(REFERENCE["generators"][:40], count)]
        total_mw = self.load_share * sum(each["capacity_mw"] for each in units)
        self.mesh(total_mw)
        self.radial_branches(total_mw)
        bidder = REFERENCE["loads"][0] | {"node": rng.choice(list(self.load_mw))}
        self.load_mw[bidder["node"]] += sum(block["mw"] for block in bidder.get("bid", ()))
        if rng.random() < 0.25:
            units += self.island()
        ends = {line[end] for line in self.lines for end in ("from", "to")}
        return REFERENCE | {
            "nodes": sorted(ends),
            "lines": self.lines,
            "load_mw": self.load_mw,
            "generators": units,
            "storage": [self.battery(n) for n in range(rng.choice([0, 0, 1, 2]))],
            "loads": [bidder] * (rng.random() < 0.3),
            "regulation": {"requirement_mw": rng.choice([10, 15, 20]), "minimum_mw": 5},
        }

    def unit(self, unit):
        rng = self.rng
        energy = [self.priced(block, 5) for block in unit["energy"]]
        if rng.random() < 0.85:
            for block, price in zip(energy, self.first_prices, strict=False):
                block["price"] = price if self.has_ties or not price else price + rng.randint(0, 9)
        unit = unit | {
            "node": rng.choice(self.hubs),
            "energy": energy,
            "risk": "primary" if rng.random() < self.risk_chance else "none",
            "start_mw": rng.choice([None, round(unit["capacity_mw"] * rng.uniform(0.5, 0.9), 1)]),
            "reserve": {name: self.service(each) for name, each in unit["reserve"].items()},
        }
        if "regulation" in unit:
            unit["regulation"] = self.service(unit["regulation"])
        if rng.random() < self.stable_chance:
            unit["min_stable_load_mw"] = round(unit["capacity_mw"] * rng.choice([0.35, 0.5]))
            unit["starts_and_stops"] = rng.random() < 0.5
        return unit

    def service(self, offer):
        blocks = [self.priced(block, 5) for block in offer["blocks"]]
        if self.has_ties and self.rng.random() < 0.5:
            blocks[0]["price"] = 0.01
        return offer | {"blocks": blocks}

    def priced(self, block, step):
        price = block["price"] * self.rng.uniform(0.9, 1.1)
        return block | {"price": step * round(price / step) if self.has_ties else round(price, 2)}

    def battery(self, number):
        rng, mw = self.rng, self.rng.choice([10, 40])
        return {
            "id": f"B{number}",
            "node": rng.choice(self.hubs),
            "energy_mwh": mw,
            "state_of_charge": rng.choice([0.1, 0.5, 0.9]),
            "charge_efficiency": 0.93,
            "discharge_efficiency": 0.93,
            "charge": [{"price": rng.choice([-20, 0, 100]), "mw": mw}],
            "discharge": [{"price": rng.choice([120, 200]), "mw": mw}],
            "reserve": {"contingency": {"blocks": [{"price": 5, "mw": mw}]}},
            "regulation": {"blocks": [{"price": 10, "mw": mw / 2}], "min_mw": -mw, "max_mw": mw},
        }

    def mesh(self, total_mw):
        rng, hubs = self.rng, self.hubs
        rating_mw = total_mw / len(hubs) * rng.choice([0.7, 1.2, 2, 4, 4])
        ring = list(zip(hubs, hubs[1:] + hubs[:1], strict=True))
        chords = [rng.sample(hubs, 2) for _ in range(len(hubs) if self.large else 1)]
        for start, end in ring + chords:
            self.line(start, end, rating_mw * rng.uniform(0.8, 1.3), 0.01)

    def radial_branches(self, total_mw):
        """Substations hang from one hub or two, and loads hang from the substations."""
        rng = self.rng
        stations = [f"M{n}" for n in range(22 if self.large else 3)]
        feeds = [
            (hub, each) for each in stations for hub in rng.sample(self.hubs, rng.randint(1, 2))
        ]
        count = LARGE_LINES - len(self.lines) - len(feeds) + rng.randint(0, 9) if self.large else 6
        carried_mw = dict.fromkeys(stations, 10.0)
        for n in range(count):
            station, mw = stations[n % len(stations)], total_mw / count * rng.uniform(0.6, 1.4)
            self.load_mw[f"L{n}"] = round(mw, 1)
            carried_mw[station] += mw
            self.line(station, f"L{n}", mw * (0.9 if rng.random() < 0.002 else 2) + 1, 0.05)
        for hub, station in feeds:
            self.line(hub, station, 1.6 * carried_mw[station], 0.03)

    def island(self):
        self.load_mw["I1"] = self.rng.choice([20, 50, 70])
        self.line("I0", "I1", 100, 0.05)
        energy = [{"price": self.rng.choice([-30, 0, 150]), "mw": 60}]
        return [{"id": "ISLAND", "node": "I0", "energy": energy, "risk": "none"}]

    def line(self, start, end, rating_mw, reactance_pu):
        reactance_pu *= self.rng.uniform(0.6, 1.5) * (1 if self.large else 0.4)
        self.lines.append(
            {"id": f"{start}-{end}-{len(self.lines)}", "from": start, "to": end}
            | {"reactance_pu": round(reactance_pu, 6), "rating_mw": round(rating_mw)}
            | {"resistance_pu": round(reactance_pu * self.rng.uniform(0.04, 0.09), 7)}
        )
