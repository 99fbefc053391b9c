"""A game through its routes. gaming.py works out the market's figures by hand."""

import shutil
from decimal import Decimal
from threading import Event

import pytest

import swem
from swem.operating.data_directory import lock_clock
from swem.simulating.players import PlayerBidder
from tests.console.gaming import DAY, GAME_RULES, UNITS, open_game, playing

COMPANIES = "TEAK", "PINE", "ELM"


def at(number):
    return {"trading_date": DAY, "number": number}


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    return open_game(tmp_path_factory.mktemp("game"))


@pytest.fixture
def data(opened, tmp_path):
    return shutil.copytree(opened, tmp_path / "data")


@pytest.fixture
def game(data):
    with playing(data, *COMPANIES) as table:
        yield table


def test_each_route_is_refused_to_every_wrong_role_and_to_a_revoked_token(game):
    site = game.site
    token, site.tokens["revoked"] = site.store.issue("operator")
    site.store.revoke(token.id)
    refused = {"public": 401, "revoked": 401, "pso": 403, "metering": 403}
    refused |= {"TEAK": 403, "operator": 403}
    for route, (allowed, *body) in GAME_RULES.items():
        method, path = route.split()
        found = {
            who: site.request(method, path, who, json=body[0] if body else None).status_code
            for who in refused
        }
        assert found == refused | dict.fromkeys(allowed, 200), route


def test_a_market_that_was_not_opened_from_a_folder_has_no_game(site):
    assert site.get("status").json()["game"] is None
    assert site.get("game", "operator").status_code == 404
    assert site.post("game/links", "operator", {"participant": "ALDER"}).status_code == 404


def test_an_offer_applies_from_the_period_that_was_named_until_it_is_handed_back(game, data):
    game.step()
    # The gates of periods 2 and 3 closed 65 minutes before they start.
    assert game.offer("PINE-1", (70, 200)).json()["first"] == at(4)
    game.step(4)
    assert game.offer("PINE-1", None).json()["first"] == at(8)
    game.step(4)
    assert game.useps() == [50, 50, 50, 70, 70, 70, 70, 50, 50]
    # TEAK has a link but made no offer, so it followed its strategy: 5 x $1,500 + 4 x $2,500.
    assert game.read("score", "TEAK")["profit"] == 17_500
    assert game.read("score", "PINE")["profit"] == 4 * 25 * (70 - 50)
    assert swem.sql("FROM gate_closure", data).is_empty()


def test_without_gate_closure_an_offer_counts_in_the_next_period(game):
    assert game.order("settings", gate_closure_min=0)["gate_closure_min"] == 0
    game.step()
    assert game.offer("PINE-1", (60, 200)).json()["first"] == at(2)
    game.step()
    assert game.useps() == [50, 60]
    game.order("settings", 409, gate_closure_min=65)


def test_a_rejected_offer_names_its_clause_and_leaves_the_earlier_one(game):
    game.offer("PINE-1", (70, 200))
    rejected = game.offer("PINE-1", (90, 150), (60, 100.05))
    assert rejected.status_code == 422
    assert all(clause in rejected.text for clause in ("5.2.2.4", "5.2.5", "5.2.7.1"))
    real, unreal = (game.offer(name, (1, 1), who="PINE") for name in ("TEAK-1", "NONE-1"))
    assert (real.status_code, real.text.replace("TEAK", "NONE")) == (422, unreal.text)
    game.step()
    assert game.useps() == [70]


def test_a_player_outranks_the_folders_dated_offers_and_they_return(tmp_path):
    later = "2026-03-03"
    days = (DAY, 47), (DAY, 48), (later, 1), (later, 2), (later, 3)
    demand = "date,period,demand_mw\n" + "".join(f"{day},{number},350\n" for day, number in days)
    offers = f"facility,trading_date,price,mw\nELM-1,{later},85,100\n"
    with playing(open_game(tmp_path, demand=demand, offers=offers), "ELM") as game:
        game.order("settings", gate_closure_min=0)
        game.step()
        game.offer("ELM-1", (300, 100))
        game.step(2)
        game.order("remove-player", participant="ELM")
        game.step(2)
        assert game.useps() == [80, 300, 300, 85, 85]
        assert game.site.get("game/desk", "ELM").status_code == 401


def test_neither_the_plan_nor_a_new_plan_after_a_trip_overwrites_a_player(tmp_path):
    units = (
        "facility,participant,capacity_mw,variable_cost,start_cost,min_stable_load_mw\n"
        "TEAK-1,TEAK,200,20,100,10\nPINE-1,PINE,200,50,100,10\n"
    )
    data = open_game(tmp_path, units=units)
    with playing(data, "PINE") as game:
        # The plan keeps PINE-1 off, and after the trip would offer it at $50.
        game.offer("PINE-1", (1, 20), (333, 180))
        game.step(2)
        game.order("trip", facility="TEAK-1", periods=2)
        game.step(2)
        assert game.useps() == [20, 20, 333, 333]
        assert [row["mw"] for row in game.site.rows("game/results", "PINE")] == [150, 150, 20, 20]
    assert "revision" in swem.sql("FROM commitment_plans", data)["cause"]


def test_a_battery_charges_and_discharges_as_its_player_offers(tmp_path):
    storage = "facility,participant,power_mw,energy_mwh\nCELL-1,CELL,10,20\n"
    with playing(open_game(tmp_path, storage=storage), "CELL") as game:
        game.order("settings", gate_closure_min=0)
        game.offer("CELL-1", (60, -10), (70, 10))
        game.step()
        game.offer("CELL-1", (30, -10), (40, 4))
        game.step()
        rows = game.site.rows("game/results", "CELL")
        assert [(row["mw"], row["revenue"]) for row in rows] == [(4, 100), (-10, -250)]


def test_an_automatic_battery_does_not_charge_on_a_shortage_that_a_player_averts(tmp_path):
    units = (
        "facility,participant,capacity_mw,variable_cost,start_cost,min_stable_load_mw,min_down_hours\n"
        "TEAK-1,TEAK,100,20,,,\nPINE-1,PINE,200,50,100,10,3\n"
    )
    storage = "facility,participant,power_mw,energy_mwh,efficiency\nCELL-1,CELL,10,5,0.81\n"
    with playing(open_game(tmp_path, units=units, storage=storage), "PINE", "CELL") as game:
        game.order("settings", gate_closure_min=0)
        game.step()
        game.order("trip", facility="PINE-1")
        game.step(2)
        # The plan keeps PINE-1 off for three hours, and so expects the price limit.
        assert (
            "But PINE-1 offered no energy."
            in game.site.get(f"periods/{DAY}/3/explanation", "PINE").text
        )
        game.offer("PINE-1", (900, 200))
        game.step()
        assert game.useps()[2:] == [4500, 900]
        assert game.read("score", "CELL")["latest"]["mw"] >= 0


def test_a_trip_is_announced_explained_and_undone(game):
    game.step()
    assert game.order("trip", facility="PINE-1", periods=9) == {"first": at(2), "last": at(10)}
    game.order("trip", 409, facility="PINE-1")
    game.order("trip", 422, facility="NONE")
    game.step()
    assert game.read("desk", "TEAK")["notices"] == ["PINE-1 has tripped."]
    game.order("restore", facility="PINE-1")
    game.order("restore", 409, facility="PINE-1")
    game.step()
    assert (game.useps(), game.read("desk", "TEAK")["notices"]) == ([50, 80, 50], [])


def test_a_repeated_step_trades_nothing(game):
    game.order("step", first=at(1))
    game.order("step", 409, first=at(1))
    game.wait()
    assert "next period is" in game.order("step", 409, first=at(1))["detail"]
    assert game.useps() == [50]


def test_pages_answer_during_a_step_and_an_offer_is_told_its_true_first_period(game, monkeypatch):
    has_collected, may_go_on, offers = Event(), Event(), PlayerBidder.offers

    def stall(bidder, get_state, period):
        yield from offers(bidder, get_state, period)
        has_collected.set()
        assert may_go_on.wait(60)

    game.order("settings", gate_closure_min=0)
    monkeypatch.setattr(PlayerBidder, "offers", stall)
    game.order("step", first=at(1), periods=5)
    assert has_collected.wait(60)
    try:
        assert game.state()["clock"]["is_trading"]
        assert game.read("score", "PINE")["revenue"] == 0
        assert game.offer("PINE-1", (70, 200)).json()["first"] == at(2)
        game.order("pause")
    finally:
        may_go_on.set()
    game.wait()
    game.step()
    assert game.useps() == [50, 70]


def test_another_clock_honours_the_players_and_keeps_the_console_from_stepping(game, data):
    game.offer("PINE-1", (70, 200))
    with lock_clock(data):
        detail = game.order("step", 409, first=at(1))["detail"]
        game.order("run", 409, interval_s=1)
    assert "clock" in detail and str(data) not in detail
    with swem.open_market(data) as market:
        market.step()
        market.run(until=market.next_period.start, speed=1e9, say=str)
    game.step()
    assert game.useps() == [70, 70, 70]


def test_a_restart_keeps_links_offers_and_the_leaderboard_and_pauses_the_clock(data):
    with playing(data, "PINE") as game:
        game.offer("PINE-1", (70, 200))
        game.order("settings", has_leaderboard=True)
        game.step()
        game.order("run", interval_s=3600)
        token = game.site.tokens["PINE"]
    with playing(data) as game:
        game.site.tokens["PINE"] = token
        assert game.state()["clock"]["interval_s"] is None
        game.step(4)
        assert game.useps() == [70] * 5
        assert game.read("leaderboard", "PINE")["total"] == 3


def test_a_new_link_revokes_the_old_one_and_keeps_the_offers(game):
    game.offer("PINE-1", (70, 200))
    game.site.tokens["old"] = game.site.tokens["PINE"]
    game.invite("PINE")
    assert game.offer("PINE-1", (1, 200), who="old").status_code == 401
    assert game.read("desk", "PINE")["units"][0]["pairs"] == [{"price": 70, "mw": 200}]
    game.order("links", 422, participant="NOBODY")


def test_rivals_learn_no_offer_cost_or_profit_until_the_leaderboard_gives_one_amount(game):
    def revision():
        return game.site.get("status", "TEAK").json()["revision"]

    before = revision()
    game.offer("PINE-1", (50, 190), (777.77, 10))
    assert revision() == before
    game.step()
    reads = [route.split()[1] for route in GAME_RULES if route.startswith("GET")]
    seen = "".join(game.site.get(path, "ELM").text for path in reads)
    assert not any(secret in seen for secret in ("777.77", "TEAK", "PINE", "1500"))
    for who in ("TEAK", "operator"):
        assert game.site.get("game/leaderboard", who).status_code == 403
    before = revision()
    game.order("settings", has_leaderboard=True)
    assert revision() != before
    assert [list(row.values()) for row in game.site.rows("game/leaderboard", "ELM")] == [
        [1, "TEAK", "TEAK", "profit", 1500],
        [2, "PINE", "PINE", "profit", 0],
        [1, "ELM", "ELM", "revenue", 0],
    ]


def test_a_game_runs_to_its_end_agrees_with_its_statements_and_passes_the_audit(tmp_path):
    fees = "name,value\nmarket_operator_fee_per_mwh,0.3\n"
    data = open_game(
        tmp_path, periods=4, units=UNITS.replace("100,20,", "100,20.01,"), parameters=fees
    )
    with playing(data, *COMPANIES) as game:
        game.offer("PINE-1", (90, 200))
        game.order("run", interval_s=1, periods=48)
        game.site.wait_for(lambda: game.state()["next_period"] is None)
        game.wait()
        assert game.state()["clock"]["interval_s"] is None
        game.order("step", 409, first=at(5))
        game.order("trip", 409, facility="ELM-1")
        assert game.offer("TEAK-1", (1, 1)).status_code == 409
        teak, elm = game.read("score", "TEAK"), game.read("score", "ELM")
        stated = game.site.rows("statements", "TEAK")[0]["amount"]
    # ELM sets the price at $80. TEAK sells 200 MWh, and ELM 100 MWh.
    assert (teak["revenue"], teak["cost"], teak["profit"]) == (16_000, 4_002, 11_998)
    assert (elm["revenue"], elm["cost"], elm["profit"]) == (8_000, None, None)
    in_sql = swem.sql("SELECT sum(profit) FROM profits WHERE participant = 'TEAK'", data).item()
    assert in_sql == Decimal(11_998)
    assert teak["statements"] == {
        "days": 1,
        "revenue": 16_000,
        "other_charges": -60,
        "net_amount": stated,
    }
    assert not swem.audit(data).faults
