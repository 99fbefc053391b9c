"""A form that replaces a record starts from the values in force, and shows what would change."""

import json
from typing import get_args

from openswem.market.events.envelope import EventBody
from swem.operating.records_in_force import RECORD_KINDS, to_record
from tests.console.story import TODAY

LATER, LAST = "2025-04-01", "2025-05-01"


def in_force(site, who, event_type, **key):
    response = site.get(f"records/in-force/{event_type}", who, key=json.dumps(key))
    assert response.status_code == 200, response.text
    return response.json()


def changes(site, who, event, path="operator-events"):
    answer = site.post(path, who, [event], check=True).json()
    assert answer["receipts"][0]["accepted"], answer
    (replacement,) = answer["replacements"]
    return {".".join(e["field"]): (e["before"], e["after"]) for e in replacement["changes"]}


def test_every_kind_s_key_is_made_of_its_own_fields():
    kinds = {kind.type_name(): kind for kind in get_args(EventBody)}
    for name, kind in RECORD_KINDS.items():
        assert {path.partition(".")[0] for path in kind.key_fields} <= {
            *kinds[name].__struct_fields__
        }


def test_parameters_that_are_left_out_show_as_changes(own_site):
    fees = {"settlement": {"market_operator_fee_per_mwh": "0.35"}}
    for day, parameters in (LATER, fees), (LAST, {}):
        event = {"type": "parameters_set", "effective_from": day, "parameters": parameters}
        assert own_site.post("operator-events", "operator", [event]).json()["receipts"][0][
            "accepted"
        ]
    found = in_force(own_site, "operator", "parameters_set", effective_from="2025-04-10")
    assert found["record"]["parameters"]["settlement"]["market_operator_fee_per_mwh"] == "0.35"
    assert f"takes over on {LAST}" in found["note"]

    event = found["record"] | {"effective_from": "2025-04-10"}
    event["parameters"]["gate_closure_min"] = 30
    gate = {"parameters.gate_closure_min": ("65", "30")}
    assert changes(own_site, "operator", event) == gate
    fee = {"parameters.settlement.market_operator_fee_per_mwh": ("0.35", "0")}
    assert (
        changes(own_site, "operator", event | {"parameters": {"gate_closure_min": 30}})
        == gate | fee
    )


def test_each_record_in_force_is_the_event_that_was_accepted(site):
    book, seen = site.served.record_book(), set()
    for name, kind in RECORD_KINDS.items():
        for body in list(site.served.listings.accepted_events(name))[-1:]:
            seen.add(name)
            (replacement,) = book.replacements([body])
            shown = [each for each in replacement.changes if each.field != ["solar_mw"]]
            assert shown == [], name
            assert kind.name is None or to_record(body)[kind.name] in replacement.record
    assert seen >= {"facility_registered", "network_defined", "load_forecast_issued"}


def test_a_contract_and_a_forecast_change_period_by_period(own_site):
    contract = {"type": "bilateral_contract_set", "contract": "C1", "trading_date": str(TODAY)}
    contract |= {"seller": "ALDER", "buyer": "FERN", "mwh": ["1.5"] * 48}
    assert (
        own_site.post("operator-events", "operator", [contract], check=True).json()["replacements"]
        == []
    )
    own_site.post("operator-events", "operator", [contract])
    changed = contract | {"mwh": ["1.50", "2", *["1.5"] * 46]}
    assert changes(own_site, "operator", changed) == {"mwh.value 2": ("1.5", "2")}

    forecast = {"type": "load_forecast_issued", "trading_date": LATER, "first_period": 3}
    for part in {"load_mw": [10, 20, 30]}, {"first_period": 4, "load_mw": [25]}:
        own_site.post("pso-events", "pso", [forecast | part])
    found = in_force(own_site, "pso", "load_forecast_issued", trading_date=LATER, first_period=3)
    assert found["record"]["load_mw"] == [10, 25, 30]
    again = forecast | {"load_mw": [10, 40]}
    assert changes(own_site, "pso", again, "pso-events") == {"load_mw.period 4": ("25", "40")}


def test_a_role_sees_only_its_own_records(site):
    for who, event_type in ("pso", "costs_declared"), ("ALDER", "capability_approved"):
        assert site.get(f"records/in-force/{event_type}", who).status_code == 403
    key = {"capability.facility": "CHEAP"}
    own = in_force(site, "ALDER", "capability_submitted", **key)
    assert own["record"]["capability"]["max_mw"] == "100"
    rivals = in_force(site, "BIRCH", "capability_submitted", **key)
    assert (rivals["record"], "CHEAP" in rivals["names"]) == (None, False)

    capability = own["record"]["capability"] | {"effective_from": LATER, "max_mw": "90"}
    event = {"type": "capability_submitted", "participant": "ALDER", "capability": capability}
    assert changes(site, "ALDER", event, "events") == {"capability.max_mw": ("100", "90")}
    trial = site.post("events", "BIRCH", [event | {"participant": "BIRCH"}], check=True).json()
    assert trial["replacements"] == []
