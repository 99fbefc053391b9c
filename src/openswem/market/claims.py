"""What the fold checks of settlement's facts: claims in time, and MEUC set before its month."""

from collections.abc import Iterator

from openswem.market.events import Fact
from openswem.market.events.settlement import (
    CompensationAwarded,
    CompensationClaimed,
    MonthlyUpliftPlanned,
)
from openswem.market.outputs import Reason
from openswem.market.periods import PERIODS_PER_DAY, Period
from openswem.market.state import MarketState

CLAIM_PERIODS = 8 * 7 * PERIODS_PER_DAY  # 3.11B.1: eight weeks


def settlement_faults(state: MarketState, fact: Fact) -> Iterator[Reason]:
    latest = state.last_traded
    match fact:
        case MonthlyUpliftPlanned() if latest and latest.trading_date >= fact.month:
            yield Reason("that month has begun trading, so its MEUC is already set")
        case CompensationAwarded() if state.claims.get(fact.claim) != "price_cap":
            yield Reason(f"there is no price cap claim {fact.claim}", "3.11B.1")
        case CompensationClaimed():
            if fact.claim in state.claims:
                yield Reason(f"claim {fact.claim} was already made")
            if state.standing.facility(fact.facility, fact.first.trading_date) is None:
                yield Reason(f"{fact.facility} was not registered on {fact.first.trading_date}")
            elif state.standing.facilities[fact.facility][0].kind not in ("generator", "import"):
                yield Reason("only a generator or an import facility can claim")
            if latest is None or fact.last > latest:
                yield Reason(f"{fact.last} has not been traded")
            elif fact.cause == "price_cap":
                yield from _cap_faults(state, fact)


def forget_closed_episodes(state: MarketState, now: Period) -> None:
    """Once eight weeks have passed since a cap lifted, its periods cannot be claimed for."""
    capped = state.capped_periods
    for place in reversed(range(len(capped))):
        lifted = capped[place] + 1
        if capped[place + 1 : place + 2] != [lifted] and now.index > lifted + CLAIM_PERIODS:
            del capped[: place + 1]
            return


def _cap_faults(state: MarketState, claim: CompensationClaimed) -> Iterator[Reason]:
    capped = set(state.capped_periods)
    if not all(index in capped for index in range(claim.first.index, claim.last.index + 1)):
        text = "the price cap was not in effect in all of those periods, or lifted over 8 weeks ago"
        yield Reason(text, "3.11B.1")
