"""The routes of a game: the operator's clock, trips and join links, and each player's desk.

The game's logic is in the market's `Game`. A player's routes answer for the caller's own company
only, apart from the leaderboard, and the operator's give no company's offers or costs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Annotated, TypeVar

from fastapi import Depends
from msgspec import Meta, Struct

from openswem.market.events.offers import Pair
from openswem.market.periods import Period
from openswem.market.records import Name
from swem.console.http.access import OPERATOR, PARTICIPANT, Refusal, Who
from swem.console.http.request_checks import Body
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.reading.revisions import warehouse_version
from swem.console.reading.served_market import Served, ServedMarket
from swem.console.tokens import JOIN_LINK_DAYS, JOIN_LINK_LABEL, TokenStore
from swem.readers.files import Upload, read_json
from swem.simulating.game.companies import Desk, UnitState
from swem.simulating.game.game_clock import GameConflict
from swem.simulating.game.scores import LeaderboardRow, PeriodResult, Score, Scores
from swem.simulating.game.session import Game, GameState

Request = TypeVar("Request", bound=Struct)
routes = Routes("A game")
_replacing_links = Lock()  # so that simultaneous requests leave a company with only one link


class OfferChoice(Struct, forbid_unknown_fields=True):
    """A facility's energy offer. With `pairs` null, the facility follows its strategy again."""

    facility: Name
    pairs: Annotated[list[Pair], Meta(max_length=100)] | None


class StepOrder(Struct, forbid_unknown_fields=True):
    """A request to trade one round. `first` must be the next period to be traded."""

    first: Period
    periods: int = 1


class RunOrder(Struct, forbid_unknown_fields=True):
    """A request to trade a round of `periods` after each interval."""

    interval_s: int
    periods: int = 1


class PauseOrder(Struct, forbid_unknown_fields=True):
    """A request to pause the clock. It has no fields."""


class GameSettings(Struct, forbid_unknown_fields=True):
    """The settings to change. One that is left out stays as it is."""

    has_leaderboard: bool | None = None
    gate_closure_min: int | None = None


class TripOrder(Struct, forbid_unknown_fields=True):
    """A request to put a facility on forced outage, from the next period to be traded."""

    facility: Name
    periods: int = 1
    is_announced: bool = True


class RestoreOrder(Struct, forbid_unknown_fields=True):
    """A request to end a facility's outage, from the next period to be traded."""

    facility: Name


class CompanyChoice(Struct, forbid_unknown_fields=True):
    """The company that a request is about."""

    participant: Name


class AffectedPeriods(Struct):
    """The periods in which a request takes effect."""

    first: Period
    last: Period | None = None


class CompanyRow(Struct):
    """A company that a player can trade, and its join link if it has one."""

    participant: str
    name: str
    strategy: str
    link_id: str | None
    units: list[UnitState]


class JoinLink(Struct):
    """A company's new token. A browser signs in with it at `/#/sign-in?token=TOKEN`."""

    participant: str
    link_id: str
    token: str


def _require_game(served: Served) -> Game:
    if served.game.stage is None:
        raise Refusal(404, "a game needs a market that was opened from a folder and is not live")
    return served.game


TheGame = Annotated[Game, Depends(_require_game)]


def scores_of(served: ServedMarket) -> Scores:
    """Return every company's earnings, from a warehouse that has caught up with the journal."""
    return served.game.scores(warehouse_version(served))


@routes.get("/game", PARTICIPANT | OPERATOR)
def game_state(game: TheGame) -> GameState:
    """The game's next period, its first open gate, and what its clock is doing"""
    return game.state()


@routes.get("/game/desk", PARTICIPANT)
def game_desk(game: TheGame, caller: Who) -> Desk:
    """The caller's facilities, with their costs and their offers for the first open period"""
    return game.desk(caller.sender)


@routes.post("/game/offers", PARTICIPANT, OfferChoice)
def game_offer(game: TheGame, caller: Who, body: Body) -> AffectedPeriods:
    """Choose a facility's energy offer, or hand the facility back to its strategy

    The choice applies from the first period whose gate is open, until the next choice. An offer
    that the market would reject is refused with 422, and the earlier one still applies.
    """
    choice = _read(body, OfferChoice)
    with _refusing_conflicts():
        return AffectedPeriods(game.choose_offer(caller.sender, choice.facility, choice.pairs))


@routes.get("/game/score", PARTICIPANT)
def game_score(_: TheGame, served: Served, caller: Who) -> Score:
    """The caller's revenue, cost and profit so far, as the `earnings` view has them"""
    return scores_of(served).score(caller.sender, served.accounts_of(caller.sender))


@routes.get("/game/results", PARTICIPANT)
def game_results(_: TheGame, served: Served, caller: Who) -> Rows[PeriodResult]:
    """The caller's dispatch and earnings in each period, the latest first"""
    return Rows.of_frame(PeriodResult, scores_of(served).by_period(caller.sender).reverse())


@routes.get("/game/leaderboard", PARTICIPANT | OPERATOR)
def game_leaderboard(game: TheGame, served: Served) -> Rows[LeaderboardRow]:
    """The companies in order of profit. It is refused with 403 until the operator turns it on"""
    if (rows := game.leaderboard(scores_of(served))) is None:
        raise Refusal(403, "the operator has not turned on the leaderboard")
    return Rows.of(rows)


@routes.get("/game/companies", OPERATOR)
def game_companies(game: TheGame, served: Served) -> Rows[CompanyRow]:
    """The companies that players can trade, with their facilities' outages"""
    tokens = TokenStore(served.data).join_links()
    links = {token.participant: token.id for token in tokens}
    return Rows.of(
        CompanyRow(
            each.participant, each.name, each.strategy, links.get(each.participant), each.units
        )
        for each in game.companies()
    )


@routes.post("/game/links", OPERATOR, CompanyChoice)
def game_link(game: TheGame, served: Served, body: Body) -> JoinLink:
    """Issue a company's join link, and revoke its earlier one

    The token is shown only in this answer, and expires after 30 days.
    """
    participant, tokens = _read(body, CompanyChoice).participant, TokenStore(served.data)
    with _refusing_conflicts():
        game.admit(participant)
    with _replacing_links:
        _revoke_links(tokens, participant)
        token, secret = tokens.issue("participant", participant, JOIN_LINK_LABEL, JOIN_LINK_DAYS)
    return JoinLink(participant, token.id, secret)


@routes.post("/game/remove-player", OPERATOR, CompanyChoice)
def game_remove_player(game: TheGame, served: Served, body: Body) -> GameState:
    """Revoke a company's join link, and hand its facilities back to their strategy"""
    participant = _read(body, CompanyChoice).participant
    _revoke_links(TokenStore(served.data), participant)
    game.hand_back(participant)
    return game.state()


@routes.post("/game/step", OPERATOR, StepOrder)
def game_step(game: TheGame, body: Body) -> GameState:
    """Start trading one round, and answer without waiting for it

    It is refused with 409 unless `first` is the next period and no round is under way, so a
    repeated request trades nothing.
    """
    order = _read(body, StepOrder)
    with _refusing_conflicts():
        game.step(order.first, order.periods)
    return game.state()


@routes.post("/game/run", OPERATOR, RunOrder)
def game_run(game: TheGame, body: Body) -> GameState:
    """Trade a round after each interval, until the clock is paused or the market ends"""
    order = _read(body, RunOrder)
    with _refusing_conflicts():
        game.run(order.interval_s, order.periods)
    return game.state()


@routes.post("/game/pause", OPERATOR, PauseOrder)
def game_pause(game: TheGame, body: Body) -> GameState:
    """Pause the clock once the period that is being traded has cleared"""
    _read(body or b"{}", PauseOrder)
    game.pause()
    return game.state()


@routes.post("/game/settings", OPERATOR, GameSettings)
def game_settings(game: TheGame, body: Body) -> GameState:
    """Turn the leaderboard on or off, or set the gate closure before the first step"""
    settings = _read(body, GameSettings)
    with _refusing_conflicts():
        if settings.gate_closure_min is not None:
            game.set_gate_closure(settings.gate_closure_min)
        if settings.has_leaderboard is not None:
            game.show_leaderboard(settings.has_leaderboard)
    return game.state()


@routes.post("/game/trip", OPERATOR, TripOrder)
def game_trip(game: TheGame, body: Body) -> AffectedPeriods:
    """Trip a facility, and if `is_announced` tell everyone so in an advisory (9.3.2.1)"""
    order = _read(body, TripOrder)
    with _refusing_conflicts():
        first, last = game.trip(order.facility, order.periods, is_announced=order.is_announced)
    return AffectedPeriods(first, last)


@routes.post("/game/restore", OPERATOR, RestoreOrder)
def game_restore(game: TheGame, body: Body) -> AffectedPeriods:
    """Return a facility to service, and withdraw any advisory of its trip"""
    order = _read(body, RestoreOrder)
    with _refusing_conflicts():
        return AffectedPeriods(game.restore(order.facility))


def _read(body: bytes, kind: type[Request]) -> Request:
    return read_json(Upload("the body", body), kind)


def _revoke_links(tokens: TokenStore, participant: str) -> None:
    for token in tokens.join_links():
        if token.participant == participant:
            tokens.revoke(token.id)


@contextmanager
def _refusing_conflicts() -> Iterator[None]:
    try:
        yield
    except GameConflict as conflict:
        raise Refusal(409, str(conflict)) from None
