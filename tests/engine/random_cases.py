"""Seeded random cases that use every feature of a case file.

Round numbers are deliberate: they give ties, loads on block edges and flows on loss points.
"""

import random

import msgspec

from openswem.engine.case import Case

THIRD_CLASS = {"response_s": 30, "price_max_voll": 0.75, "deficit_voll": [0.05, 0.45, 0.8]}


def random_case(seed, **overrides):
    return msgspec.convert(random_document(seed) | overrides, Case)


def random_document(seed):
    maker = Maker(seed)
    return maker.with_rarer_parts(maker.case())


def shuffled(value, rng):
    """The same document with every unordered list and every object in another order."""
    if isinstance(value, dict):
        items = [(k, v if _is_ordered(k, v) else shuffled(v, rng)) for k, v in value.items()]
        return dict(rng.sample(items, len(items)))
    if isinstance(value, list):
        return rng.sample([shuffled(item, rng) for item in value], len(value))
    return value


def _is_ordered(key, value):
    return key.endswith(("deficit_voll", "loss_curve")) or (
        key == "blocks" and value and "price" not in value[0]
    )


class Maker:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.round = rng.random() < 0.6
        self.nodes = [f"N{n}" for n in range(rng.choice([1, 2, 3, 4, 6, 9]))]
        self.classes = self.some(["primary", "contingency"], 0.6) + self.some(["fast"], 0.15)
        self.lowest_price = rng.choice([10, 10, 10, -50])

    def some(self, items, chance):
        return [item for item in items if self.rng.random() < chance]

    def maybe(self, chance, **fields):
        return {key: fields[key] for key in self.some(fields, chance)}

    def number(self, low, high):
        value = self.rng.uniform(low, high)
        return float(min(max(round(value, -1), low), high)) if self.round else round(value, 3)

    def blocks(self, low, high, mw):
        count = self.rng.randint(1, 3)
        return [{"price": self.number(low, high), "mw": self.number(0, mw)} for _ in range(count)]

    def case(self):
        rng = self.rng
        generators = [self.generator(f"G-{n}") for n in range(rng.randint(1, 8))]
        names, lines = [generator["id"] for generator in generators], self.lines()
        most_load = 190 * len(generators) / len(self.nodes)
        document = {
            "format": 1,
            "nodes": self.nodes + self.some(["dead"], 0.2),
            "lines": lines,
            "load_mw": {node: self.number(0, most_load) for node in self.some(self.nodes, 0.8)},
            "generators": generators,
            "loads": [self.load(f"L{n}") for n in range(rng.choice([0, 0, 1, 3]))],
            "interties": [self.intertie(f"T{n}") for n in range(rng.choice([0, 0, 1, 2]))],
            "reserve_classes": {name: self.reserve_class(name) for name in self.classes},
            "reserve_groups": [self.group(name) for name in self.classes],
        }
        return document | self.maybe(
            0.3,
            regulation={"requirement_mw": self.number(10, 40), "minimum_mw": self.number(0, 10)},
            settlement_facilities=[{"id": "solar", "node": self.nodes[0]}, {"id": "pseudo"}],
            risk_groups=[{"id": "pipe", "generators": rng.sample(names, min(len(names), 2))}],
            security_constraints=[self.security(names, [line["id"] for line in lines])],
            load_zones=[{"id": "east", "response_max_mw": self.number(0, 40)}],
            load_response_max_mw=self.number(10, 60),
            import_limit_mw=self.number(0, 60),
            export_limit_mw=self.number(0, 60),
            regulated_contracts_mwh=self.number(0, 30),
            price_cap=self.number(50, 600),
            relax_line_limits=rng.random() < 0.4,
            parameters=self.maybe(
                0.3, regulation_response_s=400, loss_points=4, max_loss_solves=2, voll=3000
            ),
        )

    def with_rarer_parts(self, document):
        rng = self.rng
        if rng.random() < 0.35:
            document["storage"] = [self.storage(f"S{n}") for n in range(rng.choice([1, 1, 3]))]
            for limit in document.get("security_constraints", []):
                limit["generators"] = limit.get("generators", {}) | self.maybe(0.5, S0=-1)
            for group in self.some(document.get("risk_groups", []), 0.5):
                group["generators"].append("S0")
        for tie in self.some(document["interties"], 0.2):
            tie.update(start_mw=self.number(0, 40), ramp_up_mw_per_min=0.5, ramp_down_mw_per_min=1)
        for line in self.some(document["lines"], 0.04):
            line.pop("loss_points", None)
            line["loss_curve"] = [{"flow_mw": 40, "loss_mw": 0.2}, {"flow_mw": 150, "loss_mw": 3}]
        if rng.random() < 0.08:
            link = {"id": "DC", "from": rng.choice(self.nodes), "to": rng.choice(self.nodes)}
            link |= self.maybe(0.5, min_mw=-20, loss_share=0.02)
            document["dc_lines"] = [link | {"blocks": self.blocks(0, 10, 60)}]
        return document

    def storage(self, name):
        rng, middle = self.rng, self.number(20, 150)
        classes = self.some([name for name in self.classes if name != "fast"], 0.8)
        return {
            "id": name,
            "node": rng.choice(self.nodes),
            "energy_mwh": self.number(20, 150),
            "state_of_charge": rng.choice([0.1, 0.15, 0.5, 0.85, 0.9]),
            "charge": self.blocks(self.lowest_price, middle, 40),
            "discharge": self.blocks(middle, 200, 40),
            "reserve": {name: {"blocks": self.blocks(0, 20, 70)} for name in classes},
        } | self.maybe(
            0.65,
            min_state_of_charge=0.1,
            max_state_of_charge=0.9,
            charge_efficiency=0.9,
            discharge_efficiency=0.8,
            start_mw=self.number(-40, 40),
            ramp_up_mw_per_min=rng.choice([1, 50]),
            ramp_down_mw_per_min=rng.choice([1, 50]),
            regulation={
                "blocks": self.blocks(0, 20, 30),
                "min_mw": self.number(-60, 0),
                "max_mw": self.number(10, 60),
            },
        )

    def lines(self):
        rng, nodes = self.rng, self.nodes
        ends = self.some([(rng.choice(nodes[:n]), nodes[n]) for n in range(1, len(nodes))], 0.93)
        ends += [rng.sample(nodes, 2) for _ in range(rng.randint(0, len(nodes) - 1))]
        lossy = rng.random() < 0.6
        return [
            {"id": f"K{k}", "from": start, "to": end}
            | {"reactance_pu": rng.choices([0.1, 0.23, 0.04, 0, -0.013], [5, 5, 3, 1, 1])[0]}
            | self.maybe(0.75, rating_mw=self.number(20, 300))
            | self.maybe(0.8 * lossy, resistance_pu=rng.choice([0.002, 0.01, 0.03]))
            | self.maybe(0.1, reverse_rating_mw=self.number(0, 200), fixed_loss_mw=0.5)
            | self.maybe(0.1, phase_shift_deg=rng.choice([-2, 3]), loss_points=rng.randint(2, 7))
            for k, (start, end) in enumerate(ends)
        ]

    def generator(self, name):
        rng = self.rng
        energy = self.blocks(self.lowest_price, 200, 150)
        top = sum(block["mw"] for block in energy)
        generator = {"id": name, "energy": energy, "node": rng.choice(self.nodes)}
        if rng.random() < 0.15:
            del generator["node"]
            generator["units"] = [{"node": rng.choice(self.nodes), "proportion": p} for p in (1, 2)]
        generator["risk"] = rng.choices(["primary", "secondary", "none"], [7, 1, 2])[0]
        generator["reserve"] = {
            name: self.reserve(name, top) for name in self.some(self.classes, 0.8)
        }
        generator |= self.maybe(0.04, min_output_mw=rng.choice([-20, top / 4]), constant_cost=100)
        generator |= self.maybe(0.25, min_stable_load_mw=self.number(10, 60), damping=True)
        generator |= self.maybe(0.2, prior_schedule_mw=self.number(0, top))
        return generator | self.maybe(
            0.5,
            capacity_mw=self.number(0.8 * top, 1.2 * top),
            start_mw=self.number(0, 1.1 * top),
            ramp_up_mw_per_min=rng.choice([0, 1, 2, 5]),
            ramp_down_mw_per_min=rng.choice([0, 1, 2, 5]),
            regulation={
                "blocks": self.blocks(0, 60, 20),
                "min_mw": self.number(0, 0.4 * top),
                "max_mw": self.number(0.7 * top, top),
            },
        )

    def reserve(self, name, top):
        envelope = {
            "low_load_mw": self.number(0, 0.5 * top),
            "low_reserve_mw": self.number(10, 30),
            "medium_reserve_mw": self.number(20, 50),
            "high_reserve_mw": self.number(10, 20),
        }
        return {"blocks": self.blocks(0, 60, 70)} | self.maybe(
            0.4,
            group=f"{name} A",
            proportion=self.rng.choice([0.2, 0.5, 2]),
            generation_max_mw=self.number(top, 1.2 * top),
            envelope=envelope,
        )

    def load(self, name):
        rng, bid = self.rng, self.blocks(50, 400, 20)
        total = sum(block["mw"] for block in bid) + self.number(0, 30)
        spread = {node: rng.randint(1, 3) for node in self.some(self.nodes, 0.4)}
        reserve = {
            name: {"blocks": self.blocks(0, 40, 40)} | self.maybe(0.4, group=f"{name} A")
            for name in self.some(self.classes, 0.6)
        }
        place = {"nodes": spread} if spread else {"node": rng.choice(self.nodes)}
        return (
            {"id": name, "reserve": reserve, **place}
            | self.maybe(0.8, bid=bid, total_load_mw=total, zone="east")
            | self.maybe(0.6, start_mw=self.number(0, total + 10))
            | self.maybe(0.6, ramp_up_mw_per_min=rng.choice([0.2, 2]), ramp_down_mw_per_min=0.5)
        )

    def intertie(self, name):
        return {"id": name, "node": self.rng.choice(self.nodes)} | self.maybe(
            0.6,
            import_offer=self.blocks(20, 200, 50),
            export_bid=self.blocks(20, 200, 50),
            import_limit_mw=self.number(0, 60),
            export_limit_mw=self.number(0, 60),
        )

    def reserve_class(self, name):
        return (THIRD_CLASS if name == "fast" else {}) | self.maybe(
            0.35,
            minimum_risk_mw=self.number(0, 80),
            risk_adjustment=1.5,
            load_response=0.05,
            gt_damping=0.02,
            load_share_max=0.2,
        )

    def group(self, name):
        blocks = [{"effectiveness": e, "mw": self.number(10, 80)} for e in (0.95, 0.8, 0.5)]
        return {"id": f"{name} A", "class": name, "blocks": blocks}

    def security(self, generators, lines):
        def weights(names):
            return {name: self.rng.choice([1, -1, 0.5]) for name in self.some(names, 0.25)}

        return {"id": "secure", "at_least_mw": self.number(-60, 40)} | self.maybe(
            0.7, generators=weights(generators), lines=weights(lines), nodes=weights(self.nodes)
        )
