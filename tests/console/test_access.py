"""Every route, by every role. A route with no line in RULES fails here."""

import asyncio
import csv
import io
import re
from typing import get_args

import pytest
from fastapi.routing import iter_route_contexts

from openswem.market.events.envelope import Event, EventBody
from swem.console.api.records import own_event
from swem.console.http.access import EVERYONE, Caller, Refusal
from swem.console.http.routing import Routes
from tests.console.building import BUILD_RULES
from tests.console.gaming import GAME_RULES

CALLERS = ("public", "ALDER", "pso", "metering", "operator")
ALL, SIGNED_IN = CALLERS, CALLERS[1:]
OWNERS, OPERATOR, SYSTEM = ("ALDER", "operator"), ("operator",), ("pso", "operator")
SCHEDULED = (*SYSTEM, "ALDER")
FIGURES = "/api/v1/figures"
PERIOD = "/api/v1/periods/{trading_date}/{period}"
DAY = {"trading_date": "2025-03-03", "period": 1}
OFFER = {"facility": "CHEAP", "product": "energy", "kind": "standing", "pairs": []}
FORECAST = {"type": "load_forecast_issued", "trading_date": "2025-04-01", "load_mw": [1]}
READING = "trading_date,period,facility,mwh\n2025-03-18,1,CHEAP,40"
HOLIDAYS = {"type": "holidays_declared", "year": 2030, "holidays": []}


def _reads(callers, names, under="/api/v1"):
    return {f"GET {under}/{name}": (callers,) for name in names.split()}


# The route, who gets 200, and the body of a POST.
RULES = {
    "GET /": (ALL,),
    "GET /openapi.json": (ALL,),
    "GET /static": (ALL,),
    "GET /assets": (ALL,),
    "GET /healthz": (ALL,),
    "GET /readyz": (ALL,),
    "GET /metrics": (ALL,),
    "GET /api/v1/status": (ALL,),
    "GET /api/v1/me": (SIGNED_IN,),
    "GET /api/v1/prices": (ALL,),
    "GET /api/v1/ancillary-prices": (ALL,),
    "GET /api/v1/forecasts": (ALL,),
    "GET /api/v1/advisories": (ALL,),
    "GET /api/v1/publications/{trading_date}": (ALL,),
    "GET /api/v1/publications/{trading_date}/{name}": (ALL,),
    f"GET {PERIOD}": (ALL,),
    f"GET {PERIOD}/energy-prices": (ALL,),
    f"GET {PERIOD}/explanation": (ALL,),
    f"GET {PERIOD}/offer-stack": (OPERATOR,),  # until it is published
    f"GET {PERIOD}/nodes": (SYSTEM,),
    f"GET {PERIOD}/lines": (SYSTEM,),
    f"GET {PERIOD}/dispatch": (SCHEDULED,),
    f"POST {PERIOD}/what-if": (OPERATOR, {}),  # likewise
    "GET /api/v1/participants": (OWNERS,),
    "GET /api/v1/offers": (OWNERS,),
    "GET /api/v1/missing-offers": (OWNERS,),
    "GET /api/v1/schedules": (SCHEDULED,),
    "GET /api/v1/statements": (OWNERS,),
    "GET /api/v1/statement-charges": (OWNERS,),
    "GET /api/v1/statement-lines": (OWNERS,),
    "GET /api/v1/statement": (OWNERS,),
    "GET /api/v1/runway": (OWNERS,),
    "GET /api/v1/receipts": (SIGNED_IN,),
    "POST /api/v1/offers": (("ALDER",), [OFFER]),
    "POST /api/v1/pso-events": (("pso",), [FORECAST]),
    "POST /api/v1/meter-readings": (("metering",), READING),
    "POST /api/v1/operator-events": (OPERATOR, [HOLIDAYS]),
    "GET /api/v1/runs": (OPERATOR,),
    "GET /api/v1/run-totals": (OPERATOR,),
    "GET /api/v1/gate-closure": (OPERATOR,),
    "GET /api/v1/journal": (OPERATOR,),
    "GET /api/v1/journal/{position}": (OPERATOR,),
    "GET /api/v1/tasks": (SIGNED_IN,),
    "GET /api/v1/statement-blockers": (("metering", "operator"),),
    "POST /api/v1/events": (("pso",), [FORECAST]),
    "GET /api/v1/records/receipts": (SIGNED_IN,),
    "GET /api/v1/records/prices/{trading_date}": (ALL,),
    "GET /api/v1/records/failed-runs": (SYSTEM,),
    **_reads(OPERATOR, "scenarios"),
    **_reads(ALL, "price-sources price-history price-peaks"),
    **_reads(OWNERS, "offer-book offer-file notices"),
    **_reads(OWNERS, "statement-totals statement-summary load-costs"),
    **_reads(SCHEDULED, "generation state-of-charge"),
    **_reads(ALL, "energy-price demand service-prices price-cap", FIGURES),
    **_reads(ALL, "price-history demand-history service-history", FIGURES),
    **_reads(ALL, "price-duration price-shape", FIGURES),
    **_reads(SCHEDULED, "schedules schedule-prices generation state-of-charge", FIGURES),
    **_reads(OWNERS, "runway money load", FIGURES),
    **_reads(OPERATOR, "solve-times", FIGURES),
    **_reads(ALL, "energy-prices", f"{PERIOD}/figures"),
    **_reads(OPERATOR, "offer-stack", f"{PERIOD}/figures"),
    **_reads(SYSTEM, "network", f"{PERIOD}/figures"),
    **_reads(SCHEDULED, "dispatch", f"{PERIOD}/figures"),
}
FILES = {"/static": "/static/icon.svg", "/assets": "/assets/plotly.min.js"}
WRITES = [route for route in RULES if route.startswith("POST")]


def address(route):
    path = route.split()[1]
    return FILES.get(path) or path.format(**DAY, position=1, name="USEP")


def call(site, route, who, **query):
    """With those of the parameters that the route takes."""
    _, *body = RULES[route]
    needed = {"account": "ALDER"} if route.endswith("/statement") else {}
    needed |= {"participant": "ALDER"} if "offer-file" in route and who == "operator" else {}
    taken = parameters_of(site, route)
    given = {name: value for name, value in (DAY | needed | query).items() if name in taken}
    if body:
        return site.post(address(route), who, *body, **given)
    return site.get(address(route), who, **given)


def parameters_of(site, route):
    method, path = route.split()
    operation = site.app.openapi()["paths"].get(path, {}).get(method.lower(), {})
    return {each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"}


def test_every_route_has_a_rule(site):
    served = {
        f"{method} {route.path}"
        for route in iter_route_contexts(site.app.routes)
        for method in (route.methods or {"GET"}) - {"HEAD"}
    }
    # test_game.py and test_build.py try the others.
    assert served == {*RULES, *GAME_RULES, *BUILD_RULES}


@pytest.mark.parametrize("route", RULES)
def test_each_role_gets_what_its_rule_says(site, route):
    found = {who: call(site, route, who).status_code for who in CALLERS}
    refused = dict.fromkeys(CALLERS, 403)
    if "offer-stack" not in route:
        refused["public"] = 401
    assert found == refused | dict.fromkeys(RULES[route][0], 200)


@pytest.mark.parametrize("route", [route for route in RULES if "/api/" in route])
def test_a_revoked_token_is_refused_everywhere(site, route):
    token, site.tokens["revoked"] = site.store.issue("operator")
    site.store.revoke(token.id)
    response = call(site, route, "revoked")
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("route", WRITES)
def test_a_refused_request_has_none_of_its_body_read(site, route):
    wrong_role = [] if route.endswith("/events") else ["metering" if "pso" in route else "pso"]
    for who in ("public", *wrong_role):
        token = (
            [(b"authorization", f"Bearer {site.tokens[who]}".encode())] if who != "public" else []
        )
        scope = {"type": "http", "method": "POST", "path": address(route), "query_string": b""}
        sent = []

        async def receive():
            raise AssertionError("the body was read")

        async def send(message, sent=sent):
            sent.append(message)

        asyncio.run(site.app(scope | {"headers": token}, receive, send))
        assert sent[0]["status"] == (401 if who == "public" else 403)


@pytest.mark.parametrize("route", [route for route in RULES if "/api/" in route])
def test_an_unknown_parameter_is_refused_and_nothing_is_sent(site, route):
    position, (method, _), (callers, *body) = (
        site.served.journal.position,
        route.split(),
        RULES[route],
    )
    options = {"params": {"dry_run": "true"}, "content": "[]" if body else None}
    response = site.request(method, address(route), callers[-1], **options)
    assert (response.status_code, site.served.journal.position) == (422, position)
    assert response.json()["faults"][0].startswith("dry_run: this route has no such parameter")


def test_a_slip_is_told_what_was_meant_and_a_repeat_is_refused(site):
    for query, said in (
        ("Chek=true", "did you mean check?"),
        ("check=1&check=0", "more than once"),
    ):
        assert said in site.request("POST", f"offers?{query}", "ALDER", json=[OFFER]).text


def test_each_kind_of_event_is_one_role_s_or_nobody_s():
    callers = [Caller("participant", "ALDER"), *map(Caller, ("pso", "metering", "operator"))]

    def may_send(caller, kind):
        blank = kind(**dict.fromkeys(kind.__struct_fields__))
        try:
            return bool(own_event(caller, Event(id="1", sender="ALDER", body=blank)))
        except Refusal:
            return False

    senders = {
        k.type_name(): [c.role for c in callers if may_send(c, k)] for k in get_args(EventBody)
    }
    nobodys = {name for name, roles in senders.items() if not roles}
    assert nobodys == {"clock_ticked", "period_cleared", "clearing_failed"}
    assert all(len(roles) <= 1 for roles in senders.values())
    by_participants = {name for name, roles in senders.items() if roles == ["participant"]}
    assert by_participants == {"offers_submitted", "bids_submitted", "capability_submitted"}
    for name in ("days_reopened", "price_cap_ordered", "deviation_excused", "metered_as_scheduled"):
        assert senders[name] == ["operator"]


def test_a_route_that_writes_cannot_be_made_public():
    with pytest.raises(ValueError, match="needs a token"):
        Routes("test").post("/anything", EVERYONE, dict)


def test_every_list_is_paged_and_comes_as_csv(site):
    paths = site.get("/openapi.json").json()["paths"]
    lists = [
        route
        for route in RULES
        for method, path in [route.lower().split()]
        if path in paths and "Page'" in str(paths[path][method]["responses"])
    ]
    assert len(lists) > 20
    for route in lists:
        dates = {"first": "2025-03-18"} if not re.search("statement|load", route) else {}
        whole = call(site, route, "operator", **dates).json()
        if route.endswith(("notices", "blockers", "state-of-charge")):  # the story has none
            continue
        assert whole["total"] > 0, route
        second = call(site, route, "operator", limit=1, offset=1, **dates).json()
        assert second["items"] == whole["items"][1:2], route
        assert second["next_offset"] == (2 if whole["total"] > 2 else None), route
        text = call(site, route, "operator", format="csv", **dates).text
        header, *lines = csv.reader(io.StringIO(text))
        assert (header, len(lines)) == (list(whole["items"][0]), whole["total"]), route
