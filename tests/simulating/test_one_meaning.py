"""A change means the same in a scenario as in a what-if, and is applied last in both."""

import json
from pathlib import Path
from random import Random

import pytest

import swem
from openswem.market.outputs import PricesSet
from openswem.streams.embedded import EmbeddedMarket
from openswem.streams.journal.journal_reader import read_journal
from swem.simulating.changes import read_changes
from swem.simulating.checking import load_market
from swem.simulating.feed import build_feed
from swem.studies.rerunning.chaining import RerunChain
from swem.studies.rerunning.selecting import select_periods
from tests.simulating.folders import DAY, demand, market

FAULTS = Path(__file__).parents[1] / "data" / "faults" / "changes"
DAYS = "2026-03-02", "2026-03-03"
PERIODS = [(DAYS[0], n) for n in (46, 47, 48)] + [(DAYS[1], n) for n in (1, 2, 3)]


def traded(folder, data):
    """The real-time USEPs of a folder in which no bidder reacts. Nothing is settled."""
    with EmbeddedMarket(data, 0) as opened:
        opened.play(build_feed(folder).events())
    with read_journal(data) as journal:
        published = [each.body for each in journal.outputs(types=[PricesSet])]
    return [float(each.prices.usep) for each in published if each.version == 1]


def scenarios(source, data):
    plan = load_market(source)
    runs = {each.scenario: each.market for each in plan.variants} or {"base": plan.market}
    return {name: traded(folder, data / name) for name, folder in runs.items()}


def rerun(changes, data, days=DAYS):
    """The USEPs of the same what-if."""
    chain, wanted = RerunChain(), read_changes(changes)
    periods = select_periods(None, data, days[0], None, days[-1], None)
    periods.require_changes(wanted)
    return [chain.clear(each, chain.changed_case(each, wanted)).usep for each in periods]


@pytest.mark.parametrize(
    ("folder", "right"),
    [
        ("derating-beats-outage", {"base": [50] * 4}),
        ("rating-revives-line", {"up": [20, 50, 50, 20]}),
        ("derating-undoes-lines-out", {"no-L1": [50] * 4}),
        ("return-undoes-scenario", {"no-B": [300] * 6}),
        ("forecast-undoes-scenario", {"hot": [300] * 4}),
        ("dated-scenario-wipes-offer", {"day": [80, 80, 81, 81], "all": [81] * 4}),
        ("dated-scenario-old-price", {"day": [50, 50, 81, 81], "all": [51, 51, 81, 81]}),
        ("whatif-revives-unit", {"r": [60, 300, 300, 60]}),
    ],
)
def test_no_event_undoes_a_change_and_no_change_revives_anything(folder, right, tmp_path):
    found = scenarios(FAULTS / folder, tmp_path)
    assert {name: found[name] for name in right} == right
    for name in right.keys() - {"base"}:
        changes = json.loads((FAULTS / folder / "scenarios.json").read_text())[name]
        assert rerun(changes, tmp_path / "base") == right[name]


def test_a_unit_that_is_out_is_not_paid_for_readings_or_instructions_sent_as_events(tmp_path):
    tables = {each.name: each.read_text() for each in (FAULTS / "meters-in-events").iterdir()}
    period = {"trading_date": DAY, "number": 1}
    order = {"type": "dispatch_instructed", "period": period, "facility": "B", "energy_mw": 40}
    tables["events.jsonl"] += json.dumps(order)
    money = swem.simulate(tables, tmp_path, workers=1).comparison.money
    assert money.filter(scenario="no-B", account="PINE")["amount"].sum() == 0


def test_more_capacity_is_offered_as_it_would_be_from_the_table(tmp_path):
    found = scenarios(FAULTS / "uprate-ignored", tmp_path)
    assert found["by-key"] == found["by-table"]
    # Period 15 needs 912 MW. TEAK's two units give 800 MW, or 1,000 MW once TEAK-1 is uprated.
    assert (found["base"][14], found["by-key"][14]) == (130, 110)
    changes = {"offers": {"TEAK-1": {"capacity_mw": 600}}}
    assert rerun(changes, tmp_path / "base") == found["by-key"]


def test_availability_limits_changed_offers_and_capacity(tmp_path):
    more = {"offers": {"TEAK-1": {"capacity_mw": 300, "energy": [{"price": 25, "mw": 300}]}}}
    tables = market(
        availability=f"date,period,TEAK-1\n{DAY},1,100\n{DAY},2,90\n{DAY},3,100",
        demand=demand(80, 95, 80),
        scenarios__json=json.dumps({"more": more}),
    )
    assert scenarios(tables, tmp_path)["more"] == rerun(more, tmp_path / "base") == [25, 50, 25]


def test_a_new_class_of_reserve_has_the_offers_that_were_made_for_it(tmp_path):
    required = {"reserve_classes": {"primary": {"minimum_risk_mw": 30, "risk_adjustment": 0}}}
    tables = market(
        reserve="facility,product,max_mw,price\nTEAK-1,primary,40,1",
        demand=demand(60, 80),
        scenarios__json=json.dumps({"held": required}),
    )
    # TEAK holds back 30 of its 100 MW, so PINE is needed above 70 MW.
    assert scenarios(tables, tmp_path)["held"] == rerun(required, tmp_path / "base") == [20, 50]


def test_a_scenario_has_the_last_word_in_a_re_run():
    corrections = {"demand_mw": 90, "line_ratings_mw": {"L1": 200}}
    period = {"trading_date": DAY, "number": 1}
    order = {"type": "price_revision_ordered", "period": period, "reason": "A wrong forecast"}
    tables = {e.name: e.read_text() for e in (FAULTS / "rating-revives-line").iterdir()}
    tables["events.jsonl"] = lines_of(tick(DAY, 9), order | {"corrections": corrections})
    tables["scenarios.json"] = '{"weak": {"lines_out": ["L1"], "demand_factor": 0.7}}'
    done = swem.simulate(tables, workers=1)
    # 70% of the corrected 90 MW is more than the other line's 60 MW.
    first = done.comparison.prices.filter(scenario="weak", period=1)
    assert first.select("usep", "demand_mw").row(0) == (50, 63) and not done.problems


def tick(day, number):
    """Just after the period has begun."""
    hour, half = divmod(number - 1, 2)
    return {"type": "clock_ticked", "now": f"{day}T{hour:02}:{30 * half + 5:02}:00+08:00"}


def lines_of(*events):
    return "".join(json.dumps(each) + "\n" for each in events)


UNITS = {"A": "TEAK", "B": "TEAK", "C": "PINE", "D": "PINE"}


def random_tables(draw):
    """Rows by table. Prices and sizes are irregular, so that no two schedules cost the same."""
    units = [
        f"{name},{owner},{draw.randint(60, 140)}.3,{20 * n + draw.randint(1, 9)}.{n}7,"
        f"{draw.choice('NS')},{draw.choice(['', 2, 5])},{draw.choice(['', '', 21.7])},"
        f"{'gas' if n % 2 else 'oil'}"
        for n, (name, owner) in enumerate(UNITS.items(), 1)
    ]
    units += [f"LAST-{node},ELM,900,{price},{node},,," for node, price in (("N", 700), ("S", 800))]
    outages = []
    for _ in range(draw.randint(1, 5)):
        day, number = draw.choice(PERIODS)
        line = f",{draw.choice(['L1', 'L2'])},{{}},,{draw.choice(['', 31, 47])}"
        unit = (
            f"{draw.choice('ABCD')},,{{}},{draw.choice(['planned', 'forced', 'not synchronised'])},"
        )
        outages.append(draw.choice([line, unit]).format(f"{day},{max(number - 1, 1)}-{number}"))
    return {
        "units": [
            "facility,participant,capacity_mw,price,node,ramp_mw_per_min,min_stable_load_mw,fuel",
            *units,
        ],
        "storage": [
            "facility,node,capacity_mw,energy_mwh,charge_price,discharge_price",
            "CELL,S,20,17,45.5,66.5",
        ],
        "demand": [
            "date,period,demand_mw,solar_mw",
            *(
                f"{day},{n},{draw.randint(120, 330)}.13,{draw.choice([0, 20])}"
                for day, n in PERIODS
            ),
        ],
        "nodes": ["node,load_share", "N,0.3", "S,0.7"],
        "lines": ["id,from,to,reactance_pu,rating_mw", "L1,N,S,0.05,61", "L2,N,S,0.05,59"],
        "outages": ["facility,line,date,periods,kind,rating_mw", *dict.fromkeys(outages)],
    }


def random_events(draw):
    events = []
    for (day, number), (later_day, later) in zip(PERIODS, PERIODS[2:], strict=False):
        first, name = {"trading_date": later_day, "number": later}, draw.choice("ABCD")
        offer = {"facility": name, "product": "energy", "kind": "standing", "capacity_mw": 55}
        offer |= {"pairs": [{"price": draw.randint(100, 190) + 0.01 * later, "mw": 55}]}
        offer |= {"ramp_up_mw_per_min": 2, "ramp_down_mw_per_min": 2}
        line = {"line": draw.choice(["L1", "L2"]), "in_service": draw.random() < 0.6}
        status = {"facility": name, "status": draw.choice(["forced_outage", "in_service"])}
        load = {"trading_date": later_day, "first_period": later, "load_mw": [251.9]}
        choices = [
            {"sender": UNITS[name], "body": {"type": "offers_submitted", "offers": [offer]}},
            {"type": "line_status_changed", "first": first} | line,
            {"type": "unit_status_changed", "first": first} | status,
            {"type": "load_forecast_issued"} | load,
            {"type": "availability_declared", "series": {name: [41.27]}}
            | {"trading_date": later_day, "first_period": later},
            {"type": "shortfall_forecast", "period": first, "shed_mw": {"S": 11}},
        ]
        events += [tick(day, number), *draw.sample(choices, 2)]
    return lines_of(*events)


def random_changes(draw, number):
    name = draw.choice([*"ABCD", "fuel:gas", "owner:PINE"])
    line, blocks = draw.choice(["L1", "L2"]), [{"price": 33.33 + number, "mw": 50}]
    new = {"id": f"NEW-{number}", "node": draw.choice("NS")}
    ramping = {"ramp_up_mw_per_min": 0.5, "ramp_down_mw_per_min": 2, "start_mw": 5}
    store = {"energy_mwh": 23, "state_of_charge": 0.6, "discharge": [{"price": 52.2, "mw": 18}]}
    choices = [
        {"facilities_out": [draw.choice([name, "CELL"])]},
        {"lines_out": [line]},
        {"line_ratings_mw": {line: draw.randint(20, 90)}},
        {"demand_factor": 1.13, "demand_change_mw": -17},
        {"demand_mw": 201.7, "node_change_mw": {"N": 23}},
        {"solar_factor": 1.5, "solar_change_mw": [7] * 48},
        {"offers": {name: {"price_factor": 1.21, "price_change": 3}}},
        {"offers": {draw.choice("ABCD"): {"energy": blocks}}},
        {"offers": {name: {"capacity_mw": draw.choice([45, 171])}}},
        {"new_generators": [new | {"energy": blocks} | ramping]},
        {"new_storage": [new | store | {"charge": [{"price": 31.1, "mw": 9}]}]},
        {"new_loads": [new | {"bid": [{"price": 71.7, "mw": 13}]}]},
        {"price_cap": 65},
        {"parameters": {"voll": 900}},
    ]
    day, period = draw.choice(PERIODS)
    scope = draw.choice([{}, {}, {"trading_date": day}, {"periods": [period, period % 48 + 1]}])
    return draw.choice(choices) | scope


def check_seed(seed, data):
    draw = Random(seed)
    rows, events = random_tables(draw), random_events(draw)
    changes = [random_changes(draw, number) for number in range(draw.randint(1, 4))]

    def folder(order):
        tables = {
            f"{name}.csv": "\n".join([head, *order(body)]) for name, (head, *body) in rows.items()
        }
        return tables | {"events.jsonl": events}

    named = json.dumps({"changed": changes, "empty": {}})
    found = scenarios(folder(list) | {"scenarios.json": named}, data)
    assert len(found["base"]) == len(PERIODS) and found["empty"] == found["base"]
    assert found["changed"] == pytest.approx(rerun(changes, data / "base"), abs=0.011), changes
    shuffled = folder(lambda body: draw.sample(body, len(body))) | {"scenarios.json": named}
    assert traded(load_market(shuffled).variants[1].market, data / "shuffled") == found["changed"]


@pytest.mark.parametrize("seed", range(12))
def test_random_scenarios_give_what_their_what_ifs_give(seed, tmp_path):
    check_seed(seed, tmp_path)
