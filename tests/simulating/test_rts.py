"""The RTS-GMLC test system, against the solution that PLEXOS published for it."""

import polars as pl
import pytest

import swem
from openswem.engine.case import Block, Case, DcLine, Generator, Line
from tests.simulating.fleets import broken_minimum_times

PLEXOS_COST, PLEXOS_PRICE = 26_743_863, 23.34


def table(folder, name):
    ids = dict.fromkeys(("node", "from", "to"), pl.String)
    return pl.read_csv(folder / f"{name}.csv", schema_overrides=ids, infer_schema_length=None)


def test_our_plan_is_near_plexos_in_cost_and_price(reference_data):
    folder = reference_data / "rts" / "fortnight"
    done = swem.simulate(folder)
    assert not done.problems and not done.warnings
    assert broken_minimum_times(done, table(folder, "units")) == []
    assert float(done.profits["cost"].sum()) == pytest.approx(PLEXOS_COST, rel=0.02)
    price = done.sql("SELECT sum(usep * demand_mw) / sum(demand_mw) FROM prices").item()
    assert price == pytest.approx(PLEXOS_PRICE, rel=0.15)
    assert done.sql("FROM binding_constraints WHERE violation_mw > 0.001").is_empty()


def test_the_engine_gives_plexos_prices_on_its_commitment(reference_data):
    folder, plexos = reference_data / "rts" / "fortnight", reference_data / "rts" / "plexos"
    units, nodes = table(folder, "units").to_dicts(), table(folder, "nodes").to_dicts()
    fuel_price = dict(table(folder, "fuels").select("fuel", "price").rows())
    lines = table(folder, "lines").select("id", "from", "to", "reactance_pu", "rating_mw").rows()
    (link,) = table(folder, "dc_lines").to_dicts()
    network = {
        "nodes": tuple(each["node"] for each in nodes),
        "lines": tuple(
            Line(id=name, from_node=a, to_node=b, reactance_pu=x, rating_mw=mw)
            for name, a, b, x, mw in lines
        ),
        "dc_lines": (
            DcLine(
                id=link["id"],
                from_node=link["from"],
                to_node=link["to"],
                min_mw=-link["rating_mw"],
                blocks=(Block(price=0, mw=2 * link["rating_mw"]),),
            ),
        ),
    }

    def generator(unit, available, committed, produced):
        name, blocks, least_mw = unit["facility"], [], 0.0
        if unit["technology"] in ("Hydro", "Solar RTPV"):  # PLEXOS does not dispatch these
            blocks, least_mw = [(0, produced[name])], produced[name]
        elif name in available:
            blocks = [(0, available[name])]
        elif committed[name]:
            price, least_mw = fuel_price[unit["fuel"]], unit["min_stable_load_mw"]
            blocks = [
                (unit["variable_cost"] + price * unit[f"heat_rate_{n}"], unit[f"mw_{n}"])
                for n in (1, 2, 3)
            ]
        energy = tuple(Block(price=price, mw=mw) for price, mw in blocks)
        return Generator(id=name, node=unit["node"], energy=energy, min_output_mw=least_mw)

    demand = table(folder, "demand").pivot("region", index="time", values="demand_mw")
    hourly = (demand, table(folder, "availability"))
    hourly += tuple(table(plexos, name) for name in ("commitment", "generation", "price"))
    hours = list(zip(*(each.to_dicts() for each in hourly), strict=True))
    assert len(hours) == 336
    for regions, *figures, published in hours:
        load_mw = {each["node"]: each["load_share"] * regions[each["region"]] for each in nodes}
        generators = tuple(generator(unit, *figures) for unit in units)
        result = swem.clear(Case(format=1, load_mw=load_mw, generators=generators, **network))
        when = published.pop("time")
        assert result.nodal_prices == pytest.approx(published, abs=0.01), when
