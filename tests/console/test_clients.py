"""`swem.Client` over HTTP, and a client generated from the OpenAPI description."""

import inspect
import json
import re
from decimal import Decimal

import pytest

import swem
from openswem.market.events.settlement import MeterSeries, MetersRead
from swem.console.http.access import RateLimiter
from swem.console.server import listen
from swem.operating import remote
from tests.console.story import DAY, TODAY, tiny

GOOD = tiny.offer("CHEAP", "energy", (25, 100), trading_date=str(TODAY), periods=(20,))
TOO_DEAR = tiny.offer("CHEAP", "energy", (9999, 100), trading_date=TODAY, periods=(21,))
PERIOD_2 = {"trading_date": str(TODAY), "number": 2}


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def client(site, who):
    return swem.Client(site.address, token=site.tokens.get(who))


def test_it_answers_as_the_directory_does(own_site):
    with client(own_site, "ALDER") as far, swem.Client(own_site.served.data) as near:
        assert isinstance(far, swem.Client)
        assert (far.now(), far.prices("3 Mar 2025")) == (near.now(), near.prices(DAY))
        assert str(far.prices(DAY)[0].prices.mep["CHEAP"]) == "23.00"
        before = near.receipts("ALDER")
        assert [each.accepted for each in far.check([TOO_DEAR, GOOD])] == [False, True]
        assert far.receipts() == near.receipts("ALDER") == before
        receipts = far.submit([TOO_DEAR, GOOD], id="morning")
        assert receipts == far.submit([TOO_DEAR, GOOD], id="morning")
        assert near.receipts("ALDER") == [*before, *receipts]


def test_each_role_sends_its_own_events_and_no_others(own_site):
    confirmed = {"type": "prices_confirmed", "period": PERIOD_2}
    with swem.Client(f"{own_site.address}/", own_site.tokens["operator"]) as operator:
        tick = {"type": "clock_ticked", "now": "2025-03-19T00:00:00+08:00"}
        with pytest.raises(swem.BadInput, match="cannot send clock_ticked"):
            operator.send([confirmed, tick])
        assert [each.accepted for each in operator.send([confirmed])] == [True]
        assert operator.failed_runs() == []
        with pytest.raises(swem.BadInput, match="need a participant's token"):
            operator.submit([GOOD])
    with client(own_site, "BIRCH") as birch:
        with pytest.raises(swem.BadInput, match="cannot send as ALDER"):
            birch.submit([GOOD], "ALDER")
        with pytest.raises(swem.BadInput, match="only its own"):
            birch.receipts("ALDER")


def test_the_server_holds_the_sender_to_the_token(site):
    offer = {"facility": "CHEAP", "product": "energy", "kind": "standing", "pairs": []}
    as_alder = {"sender": "ALDER", "body": {"type": "offers_submitted", "offers": [offer]}}
    for who in ("BIRCH", "operator"):
        assert site.post("events", who, [as_alder]).status_code == 403
    capability = {
        "type": "capability_approved",
        "effective_from": "2025-04-01",
        "facility": "CHEAP",
        "max_mw": 1,
    }
    asked = {"type": "capability_submitted", "participant": "ALDER", "capability": capability}
    for who, accepted in (("BIRCH", False), ("ALDER", True)):
        (receipt,) = site.post("events", who, [asked], check=True).json()["receipts"]
        assert receipt["accepted"] is accepted


def test_meter_readings_go_whole_or_not_at_all(own_site):
    def reading(facility):
        series = MeterSeries(quantity="injection", subject=facility, mwh=(Decimal(41),))
        return MetersRead(trading_date=DAY, series=(series,))

    position = own_site.served.journal.position
    with client(own_site, "metering") as metering:
        with pytest.raises(swem.BadInput, match="no facility NOWHERE"):
            metering.send_meters([reading("CHEAP"), reading("NOWHERE")])
        metering.send_meters([reading("CHEAP")], check=True)
        assert own_site.served.journal.position == position
        metering.send_meters([reading("CHEAP")])
    assert own_site.rows("statements", "ALDER")[0]["change"] == 23


def test_a_wrong_token_or_address_is_told_at_once(site):
    with pytest.raises(swem.BadInput, match="unknown, expired or revoked"):
        swem.Client(site.address, token="swem_wrong")
    with pytest.raises(swem.BadInput, match="a token goes with a URL"):
        swem.Client(site.served.data, token="swem_wrong")
    with listen("127.0.0.1", 0) as own:
        port = own.getsockname()[1]
    with pytest.raises(swem.CannotProceed, match=f"no market answers at 127.0.0.1:{port}"):
        swem.Client(f"http://127.0.0.1:{port}")


def test_it_waits_out_a_rate_limit(own_site, monkeypatch):
    now = [0.0]
    own_site.app.state.limiter = RateLimiter({"read": 1}, clock=lambda: now[0])
    monkeypatch.setattr(remote, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    with client(own_site, "public") as public:
        assert (len(public.prices(DAY)), now) == (48, [60])


def test_every_date_of_the_python_api_may_be_text():
    functions = [getattr(swem, name) for name in swem.__all__]
    functions += [*vars(swem.Client).values(), *vars(swem.Simulation).values()]
    for function in filter(inspect.isfunction, functions):
        for name, parameter in inspect.signature(function).parameters.items():
            kind = str(parameter.annotation)
            assert "datetime.date" not in kind or "str" in kind, (function.__qualname__, name)


def test_the_description_describes_all_and_has_no_schema_that_is_a_boolean(site):
    response = site.get("/openapi.json")
    document = response.json()
    assert not re.search(r'"items":(true|false)|prefixItems', response.text)
    for methods in document["paths"].values():
        for operation in methods.values():
            described = [operation, *operation.get("parameters", ())]
            assert [each.get("name") for each in described if not each.get("description")] == []
    schemas = document["components"]["schemas"]
    assert [name for name, schema in schemas.items() if "description" not in schema] == []
    answers = json.dumps(
        [o["responses"] for methods in document["paths"].values() for o in methods.values()]
    )
    named = set(re.findall(r"schemas/(\w+)", answers))
    named |= {name.removesuffix("Page") for name in named}
    fields = ((name, *each) for name in named for each in schemas[name]["properties"].items())
    assert [(name, field) for name, field, schema in fields if "description" not in schema] == []


@pytest.mark.filterwarnings("ignore:Field name")  # ours are not all free in a Pydantic model
def test_a_generated_client_reads_and_trades(own_site):
    from aiopenapi3 import OpenAPI

    api = OpenAPI.load_sync(f"{own_site.address}/openapi.json")
    api.authenticate(token=own_site.tokens["ALDER"])
    page = api._.prices(parameters={"first": str(DAY), "last": str(DAY), "limit": 2})
    assert (page.total, page.next_offset, page.items[1].period) == (48, 2, 2)
    terms = dict.fromkeys(("capacity_mw", "ramp_up_mw_per_min", "ramp_down_mw_per_min"), 50)
    offer = {"facility": "CHEAP", "product": "energy", "kind": "standing", **terms}
    answer = api._.submit_offers(data=[offer | {"pairs": [{"price": 21, "mw": 50}]}])
    assert (answer.sent, answer.receipts[0].accepted) == (True, True)
    assert api._.tasks().items[0].participant == "ALDER"
    api.authenticate(token=own_site.tokens["operator"])
    sent = api._.send_operator_events(data=[{"type": "prices_confirmed", "period": PERIOD_2}])
    assert sent.receipts[0].accepted
