"""Standing data needs notice, and does not reach back over traded periods unless ordered to."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from operator import attrgetter

from openswem.market.events.base import Dated
from openswem.market.events.registration import ParticipantRegistered
from openswem.market.events.standing import ParametersSet, PriceCapThresholdSet, VestingPriceSet
from openswem.market.outputs import Reason
from openswem.market.periods import Period
from openswem.market.state import MarketState
from openswem.market.state.standing import Standing

CAP_NOTICE_BUSINESS_DAYS = 5  # N.2.4


def backdating_faults(state: MarketState, dated: Dated, now: datetime) -> Iterator[Reason]:
    if state.first_traded is None or state.last_traded is None or state.standing.holds(dated):
        return
    first = max(dated.effective_from, state.first_traded.trading_date)
    last = state.last_traded.trading_date
    if first <= last and _was_priced(state, first) and _could_change_the_past(state, dated):
        if not state.is_reopened(first, last):
            yield Reason(
                f"effective_from: {first} to {last} has been traded; date it after that, or first "
                "order it with days_reopened for those days"
            )
    elif _revises_price_cap(state.standing, dated):
        today = Period.containing(now).trading_date
        earliest = state.standing.calendar.after(today, CAP_NOTICE_BUSINESS_DAYS)
        if dated.effective_from < earliest:
            notice = f"a change to the price cap takes {CAP_NOTICE_BUSINESS_DAYS} business days"
            yield Reason(
                f"effective_from: {notice}' notice, so {earliest} is the earliest", "N.2.4"
            )


def _was_priced(state: MarketState, since: date) -> bool:
    """Data whose lack has failed every run so far may still be supplied."""
    first = Period(since, 1).index
    forgotten = state.first_traded and state.first_traded.index not in state.periods
    if forgotten and first < min(state.periods, default=first + 1):
        return True
    clearing = {request.period.index for request in state.pending.values() if request.urgent}
    return any(
        at >= first and (each.prices or at in clearing) for at, each in state.periods.items()
    )


def _could_change_the_past(state: MarketState, dated: Dated) -> bool:
    standing = state.standing
    if isinstance(dated, ParticipantRegistered):  # a new one owns nothing, and may owe readings
        return dated.participant in standing.participants or dated.role == "retailer"
    if isinstance(dated, VestingPriceSet):  # a mistyped one blocks bids until it is put right
        return all(each.effective_from != dated.effective_from for each in standing.vesting_prices)
    return True


def _revises_price_cap(standing: Standing, dated: Dated) -> bool:
    """A market's first threshold revises nothing, nor does calling off a revision yet to start."""
    day = dated.effective_from
    days = day - timedelta(days=1), day
    if isinstance(dated, PriceCapThresholdSet):
        return bool(standing.thresholds) and dated.price not in map(standing.threshold, days)
    if isinstance(dated, ParametersSet):
        lengths = attrgetter("price_cap_window_periods", "price_cap_minimum_periods")
        return lengths(dated.parameters) not in (
            lengths(standing.parameters(each)) for each in days
        )
    return False
