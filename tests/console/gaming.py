"""A game small enough to work out by hand, behind a real server.

Demand is 150 MW in each of 12 periods, on one bus.

    TEAK-1   100 MW, which costs $20
    PINE-1   200 MW, which costs $50, and so sets the price
    ELM-1    100 MW at a fixed price of $80, with no costs on record

In each period TEAK therefore earns 50 MWh x ($50 - $20) = $1,500, and PINE nothing.
"""

from contextlib import contextmanager

import swem
from tests.console.serving import serving

DAY = "2026-03-02"
UNITS = """facility,participant,capacity_mw,variable_cost,price
TEAK-1,TEAK,100,20,
PINE-1,PINE,200,50,
ELM-1,ELM,100,,80
"""
PLAYER, OPERATOR, BOTH = ("TEAK",), ("operator",), ("TEAK", "operator")
# The route, who may use it, and the body of a POST. The order is one in which each succeeds.
GAME_RULES = {
    "GET /api/v1/game": (BOTH,),
    "POST /api/v1/game/settings": (OPERATOR, {"has_leaderboard": True}),
    "GET /api/v1/game/leaderboard": (BOTH,),
    "GET /api/v1/game/desk": (PLAYER,),
    "GET /api/v1/game/score": (PLAYER,),
    "GET /api/v1/game/results": (PLAYER,),
    "POST /api/v1/game/offers": (PLAYER, {"facility": "TEAK-1", "pairs": None}),
    "GET /api/v1/game/companies": (OPERATOR,),
    "POST /api/v1/game/links": (OPERATOR, {"participant": "PINE"}),
    "POST /api/v1/game/remove-player": (OPERATOR, {"participant": "PINE"}),
    "POST /api/v1/game/trip": (OPERATOR, {"facility": "ELM-1"}),
    "POST /api/v1/game/restore": (OPERATOR, {"facility": "ELM-1"}),
    "POST /api/v1/game/run": (OPERATOR, {"interval_s": 3600}),
    "POST /api/v1/game/pause": (OPERATOR, {}),
    "POST /api/v1/game/step": (OPERATOR, {"first": {"trading_date": DAY, "number": 1}}),
    "GET /api/v1/figures/game/price": (BOTH,),
    "GET /api/v1/figures/game/demand": (BOTH,),
    "GET /api/v1/figures/game/dispatch": (PLAYER,),
    "GET /api/v1/figures/game/profit": (PLAYER,),
}


def open_game(folder, periods=12, **tables):
    """Write the market's folder, open it, and return its data directory."""
    demand = "".join(f"{DAY},{number},150\n" for number in range(1, periods + 1))
    tables = {"units": UNITS, "demand": f"date,period,demand_mw\n{demand}"} | tables
    (folder / "market").mkdir()
    for name, text in tables.items():
        (folder / "market" / f"{name}.csv").write_text(text)
    swem.open_market(folder / "market", data=folder / "data").close()
    return folder / "data"


class Table:
    """A served game, with the few actions that its operator and its players have."""

    def __init__(self, site):
        self.site = site

    def order(self, what, status=200, **body):
        response = self.site.post(f"game/{what}", "operator", body)
        assert response.status_code == status, response.text
        return response.json()

    def read(self, what, who):
        response = self.site.get(f"game/{what}".rstrip("/"), who)
        assert response.status_code == 200, response.text
        return response.json()

    def invite(self, *companies):
        for name in companies:
            self.site.tokens[name] = self.order("links", participant=name)["token"]

    def state(self):
        return self.read("", "operator")

    def wait(self):
        self.site.wait_for(lambda: not self.state()["clock"]["is_trading"])

    def step(self, periods=1):
        self.order("step", first=self.state()["next_period"], periods=periods)
        self.wait()
        assert self.state()["clock"]["error"] is None

    def offer(self, facility, *pairs, who=None):
        given = None if pairs == (None,) else [{"price": price, "mw": mw} for price, mw in pairs]
        body = {"facility": facility, "pairs": given}
        return self.site.post("game/offers", who or facility.split("-")[0], body)

    def useps(self):
        return [row["usep"] for row in self.site.rows("prices")]


@contextmanager
def playing(data, *companies):
    with serving(data) as site:
        table = Table(site)
        table.invite(*companies)
        yield table
