import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from openswem.engine.case import Block, Case, Generator
from openswem.engine.clearing import clear
from openswem.faults import BadInput
from swem.studies.stack_clearing import clear_stack
from tests.studies.emc_files import stack_file, usep_file

STEPS = [(1, 150, 40), (1, -4750, 100), (1, 90.5, 60)]


@pytest.mark.parametrize(
    ("demand_mw", "price", "shortfall_mw"),
    [(50, -4500, 0), (159.9, 90.5, 0), (160, 150, 0), (200, 150, 0), (230, 4500, 30)],
)
def test_the_price_is_that_of_the_next_mw_within_the_limits(demand_mw, price, shortfall_mw):
    cleared = clear_stack(stack_file(STEPS), demand_mw=demand_mw)
    assert cleared.periods.select("price", "shortfall_mw").row(0) == (price, shortfall_mw)
    assert float(cleared.steps["cleared_mw"].sum()) == min(demand_mw, 200)


@settings(max_examples=15)
@given(
    st.dictionaries(st.integers(-4750, 4500), st.integers(1, 5), min_size=1, max_size=5),
    st.integers(1, 15),
)
def test_it_agrees_with_the_engine(steps, demand_mw):
    blocks = tuple(Block(price=price, mw=mw) for price, mw in sorted(steps.items()))
    unit = Generator(id="all", node="bus", energy=blocks)
    case = Case(format=1, nodes=("bus",), load_mw={"bus": demand_mw}, generators=(unit,))
    source = stack_file([(1, price, mw) for price, mw in steps.items()])
    assert clear_stack(source, demand_mw=demand_mw).periods["price"].item() == clear(case).usep


def test_the_published_demand_and_price_stand_beside_it(swem_command, tmp_path):
    (stack := tmp_path / "stack.csv").write_bytes(stack_file([*STEPS, (2, 1, 1)]).data)
    (prices := tmp_path / "usep.csv").write_bytes(usep_file(["100,120"]).data)
    (row,) = swem_command("stack", stack, prices, "--json").json
    assert (row["price"], row["published_usep"], row["difference"]) == (90.5, 100, -9.5)
    text = swem_command("stack", stack, prices).out
    assert "leaves out the network" in text
    assert "no published demand, and so are left out: 1" in text


def test_it_is_compared_with_rusep_where_there_is_one():
    stacks = stack_file([(1, 900, 200), (2, 900, 200)])
    prices = usep_file(["500,950,120", "880,-,120"], "USEP,RUSEP,DEMAND")
    assert clear_stack([stacks, prices]).periods["difference"].to_list() == [-50, 20]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (stack_file(STEPS), {}, "give --demand MW"),
        (stack_file(STEPS), {"demand_mw": float("nan")}, "the demand must be above 0"),
        (stack_file(STEPS), {"demand_mw": 1, "period": 2}, "no energy stack"),
        (stack_file(STEPS, "Offer Stacks_Regulation"), {"demand_mw": 1}, "no energy stack"),
        (stack_file([(1, 5, -1)]), {"demand_mw": 1}, "line 4: the capacity offered, -1 MW"),
        (usep_file(["1,1"]), {"demand_mw": 1}, "hold no offer_stacks data"),
    ],
)
def test_refusals(source, options, cause):
    with pytest.raises(BadInput, match=cause):
        clear_stack(source, **options)
