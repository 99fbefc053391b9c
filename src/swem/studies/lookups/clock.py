"""Where a market's clock stands."""

from datetime import timedelta
from typing import Literal

from openswem.market.periods import Period
from openswem.market.state import MarketState

Phase = Literal["not_open", "trading", "suspended", "closed"]


def phase_of(state: MarketState) -> Phase:
    if state.now is None or state.trading is None:
        return "not_open"
    period = Period.containing(state.now)
    if period > state.trading.last:
        return "closed"
    return "suspended" if state.suspension(period) else "trading"


def gate_open_from(state: MarketState) -> Period | None:
    """The first period whose gate has not closed (10.4.1)."""
    if state.now is None:
        return None
    minutes = state.standing.parameters(state.now.date()).gate_closure_min
    return Period.containing(state.now + timedelta(minutes=minutes)) + 1
