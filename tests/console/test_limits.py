"""Limits, headers and errors."""

import re

import pytest

from swem.console.app import STATIC
from swem.console.http import access
from swem.console.http.access import RateLimiter
from swem.console.http.request_checks import MAX_BODY_BYTES


def test_a_bucket_allows_a_burst_then_refills_evenly():
    now = [0.0]
    limiter = RateLimiter({"read": 6, "write": 1}, clock=lambda: now[0])
    assert [limiter.take("a", "read") for _ in range(7)] == [0] * 6 + [10]  # 60 s / 6
    assert (limiter.take("b", "read"), limiter.take("a", "write")) == (0, 0)
    now[0] = 10
    assert [limiter.take("a", "read") for _ in range(2)] == [0, 10]


def test_the_limiter_forgets_the_idlest_callers(monkeypatch):
    monkeypatch.setattr(access, "MAX_BUCKETS", 2)
    limiter = RateLimiter({"read": 1}, clock=lambda: 0)
    assert [limiter.take(name, "read") for name in "abacab"] == [0, 0, 60, 0, 60, 0]


def test_a_caller_over_its_rate_waits_and_others_do_not(own_site):
    site = own_site
    site.app.state.limiter = RateLimiter({"read": 2}, clock=lambda: 0)
    guess = {"Authorization": "Bearer guess"}
    guesses = [site.request("GET", "me", headers=guess) for _ in range(3)]
    assert [each.status_code for each in guesses] == [401, 401, 429]
    assert guesses[-1].headers["Retry-After"] == "30"
    assert [site.get("me", "ALDER").status_code for _ in range(3)] == [200, 200, 429]
    assert site.get("me", "BIRCH").status_code == 200


def test_a_body_over_the_limit_is_refused_with_or_without_its_length(site):
    body = b" " * (MAX_BODY_BYTES + 1)
    for content in (body, iter([body])):
        response = site.request("POST", "offers", "ALDER", content=content)
        assert (response.status_code, "8,000,000" in response.text) == (413, True)


def test_a_form_upload_is_told_what_to_send(site):
    response = site.request("POST", "offers", "ALDER", files={"file": b"x"})
    assert (response.status_code, "--data-binary" in response.text) == (415, True)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("prices?limit=10001", 422),
        ("prices?offset=-1", 422),
        ("prices?first=2020-01-01&last=2025-01-01", 422),
        ("prices?first=2025-03-04&last=2025-03-03", 422),
        ("prices?first=9999-12-31", 422),
        ("periods/0001-01-01/1", 422),
        ("periods/2025-03-03/49", 422),
        ("periods/2025-03-04/1", 404),
        ("periods/2025-03-03/1?version=2", 404),
        (f"journal/{10**30}", 422),
        ("journal/99999", 404),
        (f"statement-lines?trading_date=2025-03-03&version={10**30}", 422),
        ("prices?x=" + "x" * 8_000, 414),
        ("/docs", 404),
        ("/static/%2e%2e/tokens.py", 404),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_gets_a_problem_with_the_usual_headers(site, path, status):
    response = site.request("GET", path, "operator")
    assert (response.status_code, set(response.json())) == (status, {"detail", "faults"})
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    assert response.headers["Cache-Control"] == "no-store"


def test_another_host_name_is_refused(site):
    statuses = [
        site.request("GET", "status", headers={"Host": host}).status_code
        for host in ("example.test", "localhost:1", "[::1]:1")
    ]
    assert statuses == [400, 200, 200]


def test_a_damaged_warehouse_shows_no_path(own_site):
    assert own_site.rows("statements", "ALDER")
    for path in own_site.served.data.glob("warehouse/**/lines/*.parquet"):
        path.write_bytes(b"damaged")
    response = own_site.get("statement-lines", "ALDER", trading_date="2025-03-03")
    assert (response.status_code, "parquet" in response.text) == (503, False)


def test_the_openapi_description_is_whole(site):
    response = site.get("/openapi.json")
    document = response.json()
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert referred <= set(document["components"]["schemas"])
    for methods in document["paths"].values():
        for method, operation in methods.items():
            assert operation["summary"]
            assert ("requestBody" in operation) == (method == "post")


def test_the_console_loads_nothing_from_elsewhere_and_builds_no_markup():
    for path in (*STATIC.rglob("*.js"), *STATIC.rglob("*.css"), STATIC / "index.html"):
        forbidden = r"https?://|\.(inner|outer)HTML|insertAdjacentHTML|document\.write"
        assert not re.search(forbidden, path.read_text("utf-8")), path
