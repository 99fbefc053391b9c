"""Each target makes an input from a random source, and tries it. Any exception is a bug."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path

import msgspec
from msgspec import inspect

from openswem.engine.clearing import clear
from openswem.faults import BadInput, CannotProceed
from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.envelope import EventBody
from openswem.market.outputs import Output, Receipt
from openswem.market.state.market_state import MarketState
from swem.readers.case_files import read_case
from swem.readers.files import Upload
from swem.readers.meter_files import read_meters
from swem.readers.offer_files import read_offers
from swem.studies.bill import bill
from swem.studies.emc_data import read_emc
from swem.studies.price_cap_replay import replay_price_cap
from swem.studies.stack_clearing import clear_stack
from tests.fuzz.mutations import NUMBERS, invent, spoil_bytes, spoil_json, spoil_text
from tests.market import tiny
from tests.readers.workbooks import zipped

ROOT = Path(__file__).parents[2]
CASES = sorted(set(ROOT.glob("tests/data/cases/*.json")) - set(ROOT.glob("tests/data/*/expected*")))


@dataclass(frozen=True)
class Target:
    make: Callable
    attempt: Callable

    def accepts(self, data):
        try:
            return self.attempt(data) is not False
        except BadInput as error:
            assert error.faults and str(error).encode()
            return False


@cache
def example(name):
    return b"".join((ROOT / "examples" / name).read_bytes().splitlines(True)[:40])


def spoiled(*names):
    def make(draw):
        data = example(name := draw.choice(names))
        usual = spoil_json if name.endswith(".json") else spoil_text
        return draw.choices((usual, spoil_bytes), (3, 1))[0](draw, data)

    return make


def spoiled_case(draw):
    return draw.choices((spoil_json, spoil_bytes), (5, 1))[0](draw, draw.choice(CASES).read_bytes())


def spoiled_zip(draw):
    if draw.random() < 0.2:
        return zipped({"a.csv": spoiled("emc/usep-synthetic.csv")(draw)})
    return spoil_bytes(draw, zipped({"a.csv": example("emc/usep-synthetic.csv")}))


def read_and_clear(name):
    def attempt(data):
        case = read_case(Upload(name, data))
        with contextlib.suppress(CannotProceed):
            msgspec.json.encode(clear(case, time_limit_s=5))

    return attempt


def study(function, **options):
    def attempt(data):
        for chart in function(Upload("file", data), **options).report().charts:
            chart.options()

    return attempt


NAMES = {
    "facilit member generator subject": ["CHEAP", "DEAR", "MILL"],
    "node factor": ["PORT", "CITY"],
    "line flow": ["LINK"],
    "participant account seller buyer holder counterparty": ["ALDER", "BIRCH", "FERN"],
    "class reserve": ["primary", "contingency"],
}
BODIES = inspect.type_info(EventBody)


def usual_values(field, kind):
    match kind:
        case inspect.StrType():
            fitting = [v for k, v in NAMES.items() if any(word in field for word in k.split())]
            return fitting[0] if fitting else ["CHEAP", "CITY", "LINK", "x"]
        case inspect.DateType():
            return [str(tiny.DAY + timedelta(days)) for days in (0, 0, 0, 0, 1, -1, -400)]
        case inspect.DateTimeType():
            return [tiny.at(number).start.isoformat() for number in (1, 2, 4)]
        case inspect.IntType() | inspect.FloatType():
            values = [1, 1, 2, 3, 30] if isinstance(kind, inspect.IntType) else [0, 0.5, 1, 1, 80]
            bounds = [bound for bound in (kind.ge, kind.le) if bound is not None]
            return [v for v in values if (kind.ge or v) <= v <= (kind.le or v)] + bounds
        case inspect.DecimalType():
            return [0, 1, 10, 10, 50.5, 600, *NUMBERS[:6], 1e14]
    return [True, False]


def invented_events(draw):
    """A few events, a line each, since some faults need one event to prepare for another."""
    lines = []
    for number in range(draw.randint(1, 5)):
        body = invent(draw, BODIES, usual_values)
        sender = draw.choice(list(tiny.OWNERS.values()))
        event = json.dumps({"id": f"fuzz-{number}", "sender": sender, "body": body}).encode()
        spoil = draw.choices((None, spoil_json, spoil_bytes), (6, 3, 1))[0]
        lines.append(spoil(draw, event) if spoil else event)
    return b"\n".join(lines)


@cache
def trading_market():
    bench = tiny.Bench()
    bench.run_to(tiny.at(1))
    return msgspec.json.encode(bench.state)


def fold_and_go_on(data):
    """The market answers, goes on trading, and can still store its state and its outputs."""
    bench = tiny.Bench(events=[])
    bench.state = msgspec.json.decode(trading_market(), type=MarketState)
    channels = {each.tag.encode(): each.cls.channel for each in BODIES.types}
    for payload in data.split(b"\n"):
        tagged = (channel for tag, channel in channels.items() if b'"%s"' % tag in payload)
        bench.append(next(tagged, "offers"), payload)
    accepted = any(receipt.accepted for receipt in bench.of(Receipt))
    for number in (2, 3) if accepted else ():
        bench.send(compose.tick(tiny.at(number).start - timedelta(minutes=5)))
        for request in list(bench.state.pending.values())[:3]:
            bench.send(clear_request(request))
    crashes = [r for each in bench.of(Receipt) for r in each.reasons if "not handle" in r.text]
    assert not crashes, crashes[0]
    msgspec.json.decode(msgspec.json.encode(bench.state), type=MarketState)
    msgspec.json.decode(msgspec.json.encode(bench.outputs), type=list[Output])
    return accepted


def read_and_encode_offers(data):
    for event in compose.submissions("anyone", read_offers(Upload("file", data)).offers):
        msgspec.json.decode(event.encode(), type=type(event))


def read_and_encode_meters(data):
    for body in read_meters(Upload("file", data)).readings:
        msgspec.json.decode(msgspec.json.encode(body), type=type(body))


def spoiled_of(*texts):
    def make(draw):
        return draw.choices((spoil_text, spoil_bytes), (3, 1))[0](draw, draw.choice(texts))

    return make


def kept(*names):
    return [(ROOT / "tests" / "data" / "files" / name).read_bytes() for name in names]


READINGS = [
    *kept("meters_96.csv", "meters_pm.csv", "meters_wh.csv"),
    b"Times are in UTC\nInterval end,Account,Meter,Usage,Unit\n12/05/2024 4:15 PM,A,1,2,kW\n"
    b"12/05/2024 4:30 PM,A,1,3,kWh\n13/05/2024 4:15 PM,A,Total,2,Wh\nTotal,,,7,",
    b"In kWh\nTime,13 May 2024,14 May 2024\n00:00-00:30,1,2\n00:30-01:00,3,4\nSum,4,6",
    b"date,from,to,zone,MW\n2024-05-13,23:30,00:00,SGT,1\nMW,zone,to,from,date\n"
    b"2,UTC,00:30,00:00,2024-05-14",
]
MANUAL = b"ACME,EGO,B1,Mon,17,5,6,10,40,-10,200,8,Ref\nACME,EGO,G1,14-May-2024,1,2,3,300,90,300"
DOWNLOADS = kept("usep_rt48.csv", "metered_generation.csv", "mfp_reference.csv")


def bill_and_report(data):
    prices = Upload("prices", example("emc/wep-synthetic.csv"))
    msgspec.json.encode(bill(Upload("file", data), prices, tariff=100).as_json())


TARGETS = {
    "events": Target(invented_events, fold_and_go_on),
    "cases": Target(spoiled_case, read_and_clear("case.json")),
    "matpower": Target(spoiled("three-bus.m"), read_and_clear("case.m")),
    "prices": Target(spoiled("emc/usep-synthetic.csv"), study(replay_price_cap)),
    "stacks": Target(spoiled("emc/stacks-synthetic.csv"), study(clear_stack, demand_mw=6000)),
    "zips": Target(spoiled_zip, study(replay_price_cap)),
    "offers": Target(spoiled("offers.csv", "bids.json"), read_and_encode_offers),
    "manual": Target(spoiled_of(MANUAL), read_and_encode_offers),
    "meters": Target(spoiled("meters.csv"), read_and_encode_meters),
    "intervals": Target(spoiled_of(*READINGS[:4]), read_and_encode_meters),
    "bills": Target(spoiled_of(*READINGS[3:], example("consumer.csv")), bill_and_report),
    "downloads": Target(spoiled_of(*DOWNLOADS), study(read_emc)),
}
