"""Every route, by every role. A route with no line in RULES fails here."""

import asyncio

import pytest
from fastapi.routing import iter_route_contexts

from swem.console.callers import EVERYONE
from swem.console.http.routes import Routes

CALLERS = ("public", "ALDER", "pso", "metering", "operator")
ALL, SIGNED_IN = CALLERS, CALLERS[1:]
OWNERS, OPERATOR, SYSTEM = ("ALDER", "operator"), ("operator",), ("pso", "operator")
PERIOD = "/api/v1/periods/{trading_date}/{period}"
DAY = {"trading_date": "2025-03-03", "period": 1}
OFFER = {"facility": "CHEAP", "product": "energy", "kind": "standing", "pairs": []}
FORECAST = {"type": "load_forecast_issued", "trading_date": "2025-04-01", "load_mw": [1]}
READING = "trading_date,period,facility,mwh\n2025-03-18,1,CHEAP,40"
HOLIDAYS = {"type": "holidays_declared", "year": 2030, "holidays": []}

# The route, who gets 200, and the body of a POST.
RULES = {
    "GET /": (ALL,),
    "GET /openapi.json": (ALL,),
    "GET /static": (ALL,),
    "GET /assets": (ALL,),
    "GET /healthz": (ALL,),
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
    f"GET {PERIOD}/dispatch": ((*SYSTEM, "ALDER"),),
    f"POST {PERIOD}/what-if": (OPERATOR, {}),  # likewise
    "GET /api/v1/participants": (OWNERS,),
    "GET /api/v1/offers": (OWNERS,),
    "GET /api/v1/missing-offers": (OWNERS,),
    "GET /api/v1/schedules": ((*SYSTEM, "ALDER"),),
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
}
FILES = {"/static": "/static/icon.svg", "/assets": "/assets/echarts.NOTICE"}
WRITES = [route for route in RULES if route.startswith("POST")]


def address(route):
    path = route.split()[1]
    return FILES.get(path) or path.format(**DAY, position=1, name="USEP")


def call(site, route, who, **query):
    _, *body = RULES[route]
    if body:
        return site.post(address(route), who, *body, **query)
    needed = {"account": "ALDER"} if route.endswith("/statement") else {}
    return site.get(address(route), who, **DAY | needed | query)


def test_every_route_has_a_rule(site):
    served = {
        f"{method} {route.path}"
        for route in iter_route_contexts(site.app.routes)
        for method in (route.methods or {"GET"}) - {"HEAD"}
    }
    assert served == set(RULES)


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
    for who in ("public", "metering" if "pso" in route else "pso"):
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


def test_a_route_that_writes_cannot_be_made_public():
    with pytest.raises(ValueError, match="needs a token"):
        Routes("test").post("/anything", EVERYONE, dict)


def test_every_list_is_paged_and_comes_as_csv(site):
    paths = site.get("/openapi.json").json()["paths"]
    lists = [
        route
        for route in RULES
        for method, path in [route.lower().split()]
        if path in paths and "next_offset" in str(paths[path][method]["responses"])
    ]
    assert len(lists) > 20
    for route in lists:
        dates = {"first": "2025-03-18"} if "statements" not in route else {}
        whole = call(site, route, "operator", **dates).json()
        assert whole["total"] > 0, route
        second = call(site, route, "operator", limit=1, offset=1, **dates).json()
        assert second["items"] == whole["items"][1:2], route
        assert second["next_offset"] == (2 if whole["total"] > 2 else None), route
        header, *lines = call(site, route, "operator", format="csv", **dates).text.splitlines()
        assert (header.split(","), len(lines)) == (list(whole["items"][0]), whole["total"]), route
