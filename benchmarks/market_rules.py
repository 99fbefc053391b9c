"""What the market's rules cost a period, beside the engine, in each month of a year.

    python -m benchmarks.market_rules [--months 12] [--variations]

A synthetic market of 50 nodes and 50 units, with no forecast runs. The engine clears the first
period of each day, and that result answers the rest. Events go straight to the rules, so the
figure leaves out decoding and the journal. `--variations` has every unit vary every period.
"""

import argparse
import random
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from time import process_time

import msgspec

from openswem.engine.case import Line
from openswem.market import clock, compose
from openswem.market.clearing import clear_request
from openswem.market.events.envelope import Fact
from openswem.market.events.offers import Offer, OffersSubmitted, Pair
from openswem.market.events.operation import MarketOpened
from openswem.market.events.pso import LoadForecastIssued
from openswem.market.events.registration import (
    CapabilityApproved,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.standing import (
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
)
from openswem.market.facts import apply_fact
from openswem.market.offers.submissions import receive_submission
from openswem.market.parameters import MarketParameters, Timetable
from openswem.market.periods import ALL_PERIODS, moment_of, periods_of
from openswem.market.runs.coordination import handle_clearing_result
from openswem.market.state.market_state import MarketState, Step

FIRST = date(2026, 1, 1)
SIZE = 50
DAYS_A_MONTH = 30
MW, RAMP = Decimal(200), Decimal(5)


def standing_data() -> Iterator[Fact]:
    nodes = tuple(f"N{number}" for number in range(SIZE))
    off = Timetable(short_term_every_periods=0, pre_dispatch_every_periods=0, outlook_every_days=0)
    lines = tuple(
        Line(id=f"L{at}", from_node=nodes[at - 1], to_node=node, reactance_pu=0.05, rating_mw=400)
        for at, node in enumerate(nodes)
    )
    yield ParametersSet(effective_from=FIRST, parameters=MarketParameters(timetable=off))
    yield NetworkDefined(effective_from=FIRST, nodes=nodes, lines=lines)
    yield ParticipationFactorsSet(effective_from=FIRST, factors=dict.fromkeys(nodes, 1 / SIZE))
    yield PriceCapThresholdSet(effective_from=FIRST, price=Decimal(500))
    yield ParticipantRegistered(effective_from=FIRST, participant="CO", name="CO", role="generator")
    for node in nodes:
        name = f"U-{node}"
        yield FacilityRegistered(
            effective_from=FIRST, facility=name, participant="CO", kind="generator", node=node
        )
        yield CapabilityApproved(effective_from=FIRST, facility=name, max_mw=MW)
    yield MarketOpened(first_day=FIRST)


def offers(draw: random.Random, day: date | None = None) -> OffersSubmitted:
    return OffersSubmitted(
        offers=tuple(
            Offer(
                facility=f"U-N{number}",
                product="energy",
                kind="variation" if day else "standing",
                trading_date=day,
                periods=periods,
                pairs=(Pair(Decimal(draw.randint(5_000, 30_000)) / 100, MW),),
                capacity_mw=MW,
                ramp_up_mw_per_min=RAMP,
                ramp_down_mw_per_min=RAMP,
            )
            for number in range(SIZE)
            for periods in ([(each,) for each in ALL_PERIODS] if day else [None])
        )
    )


def trade(state: MarketState, day: date, varied: OffersSubmitted | None) -> tuple[float, float]:
    """The CPU seconds of the day's rules, and of one solve."""
    began, solve_s, cleared = process_time(), 0.0, None
    apply_fact(Step(state), LoadForecastIssued(trading_date=day, load_mw=(6_000.0,) * 48))
    if varied:
        receive_submission(Step(state), compose.event(varied, sender="CO"), varied)
    for period in periods_of(day):
        clock.advance(Step(state), state.run_due(period))
        [request] = state.pending.values()
        if cleared is None:
            solve_s = -process_time()
            cleared = clear_request(request).body
            solve_s += process_time()
        handle_clearing_result(Step(state), msgspec.structs.replace(cleared, request=request.id))
    return process_time() - began - solve_s, solve_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=12)
    parser.add_argument("--variations", action="store_true")
    arguments = parser.parse_args()
    state, draw = MarketState(), random.Random(0)
    clock.advance(Step(state), moment_of(FIRST) - timedelta(hours=3))
    for fact in standing_data():
        apply_fact(Step(state), fact)
    standing = offers(draw)
    receive_submission(Step(state), compose.event(standing, sender="CO"), standing)
    print("month  rules, ms a period  share of a solve  state, MB")
    for month in range(arguments.months):
        days = [FIRST + timedelta(month * DAYS_A_MONTH + each) for each in range(DAYS_A_MONTH)]
        times = [
            trade(state, day, offers(draw, day) if arguments.variations else None) for day in days
        ]
        rules_s, solve_s = (sum(each) / DAYS_A_MONTH for each in zip(*times, strict=True))
        period_s, size = rules_s / len(ALL_PERIODS), len(msgspec.msgpack.encode(state)) / 1e6
        print(f"{month + 1:5} {1e3 * period_s:19.3f} {period_s / solve_s:17.1%} {size:10.1f}")


if __name__ == "__main__":
    main()
