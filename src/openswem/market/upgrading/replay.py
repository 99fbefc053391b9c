"""Rebuilds the state from an entry's stored outputs, without deciding the entry again.

An upgrade uses this for the entries that an earlier release decided, because that release's code
is not kept. It only records the stored decisions: it rejects no event, starts no run and computes
no price.
"""

from collections.abc import Sequence
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from openswem.market import advisories, price_cap
from openswem.market import outputs as out
from openswem.market.admission import idempotency
from openswem.market.cases.building import MissingData, nodal_load_mw
from openswem.market.cases.clearing_requests import record_loading
from openswem.market.cases.scenario import scenario_nodal_load
from openswem.market.clock import follows_wall_clock, record_time
from openswem.market.events.envelope import Entry, Event
from openswem.market.events.offers import Submission
from openswem.market.events.operation import ClockTicked
from openswem.market.events.pso import ShortfallForecast
from openswem.market.facts import record_fact
from openswem.market.offers.submissions import record_offer
from openswem.market.periods import Period
from openswem.market.runs.real_time import begin_trading, mark_administered
from openswem.market.state.market_state import Indication, Loading, MarketState, Step, TradedPeriod
from openswem.market.state.offer_book import is_below_floor
from openswem.market.timetable import forecasts_due

_EVENT = msgspec.json.Decoder(Event)
_INDICATED = "energy_surplus", "energy_shortfall", "reserve_shortfall", "regulation_shortfall"


def decode_event(entry: Entry) -> Event:
    """Return the event of an entry that was accepted, and so is known to hold one."""
    return _EVENT.decode(entry.payload)


def replay(state: MarketState, entry: Entry, outputs: Sequence[out.Output], rules: int) -> None:
    """Apply to the state what version `rules` of the rules decided for an entry."""
    state.position, state.rules = entry.position, rules
    bodies = [output.body for output in outputs]
    receipts = [body for body in bodies if isinstance(body, out.Receipt)]
    if entry.channel == "clock" and not receipts:
        if isinstance(tick := decode_event(entry).body, ClockTicked):
            state.wall_clock = follows_wall_clock(state, tick, entry.received_at)
            record_time(state, tick.now)
    elif idempotency.used_event_id(outputs):
        _record_event(Step(state, entry.received_at), decode_event(entry), receipts)
    for body in bodies:
        if isinstance(body, out.Advisory) and body.kind in _INDICATED:
            key = advisories.indication_key(body.kind, body.reserve_class)
            state.indications.setdefault(body.first.index, {})[key] = Indication(body.id, [])
    for body in bodies:
        if isinstance(body, out.FactAccepted):
            record_fact(state, body.fact, entry.received_at)
        elif isinstance(body, out.RulesAdopted):
            state.last_sealed = state.last_traded
        _record_run(state, body)
        _record_price(state, body)
        _record_notice(state, body)


def _record_event(step: Step, event: Event, receipts: list[out.Receipt]) -> None:
    idempotency.remember(step.state, event)
    if isinstance(event.body, Submission):
        for receipt in receipts:
            if receipt.accepted and receipt.item is not None:
                offer = event.body.offers[receipt.item]
                record_offer(step.state, offer, event.sender, step.arrival)


def _record_run(state: MarketState, body: out.OutputBody) -> None:
    match body:
        case out.RunStarted(run=run):
            state.unfinished[run.id] = run
            _record_start(state, run)
        case out.RunEnded(run=run):
            state.unfinished.pop(run.id, None)
            traded = state.periods.get(run.first.index)
            if traded and traded.awaited == run.id:
                traded.awaited = None
        case out.Scheduled(run=run, period=period):
            if body.case and (traded := state.periods.get(period.index)):
                traded.record_schedule(body)
                if run.kind == "real_time":
                    traded.demand_mw, traded.solar_mw = body.demand_mw, body.solar_mw
            if run.scenario == "normal" and run.kind not in ("outlook", "rerun"):
                record_loading(state, run.kind, period, Loading.after(body.result))


def _record_start(state: MarketState, run: out.Run) -> None:
    assert state.now is not None, "no run starts before the clock"
    if run.kind == "real_time":
        traded = _begin(state, run.first)
        forecast = state.system.forecasts.get(run.first.index)
        if forecast and state.system.shedding(run.first, state.now):
            with suppress(MissingData):
                load_mw = nodal_load_mw(state, run.first, forecast.demand_mw)
                traded.unshed_load_mw = scenario_nodal_load(state, run.first, load_mw)
    elif run.kind == "rerun":
        if revised := state.periods.get(run.first.index):
            revised.reruns, revised.awaited = revised.reruns + 1, run.id
    elif state.trading:
        day = max(Period.containing(state.now), state.trading.first).trading_date
        timetable = state.standing.parameters(day).timetable
        if due := forecasts_due(timetable, state.now).get(run.kind):
            state.last_forecast[run.kind] = due[0]


def _begin(state: MarketState, period: Period) -> TradedPeriod:
    state.first_traded = state.first_traded or period
    state.last_traded, state.next_period = period, period + 1
    return begin_trading(state, period)


def _record_price(state: MarketState, body: out.OutputBody) -> None:
    if not isinstance(body, out.PricesSet | out.PriceStatusSet | out.PriceCapAssessed):
        return
    period = body.period
    if isinstance(body, out.PricesSet) and (body.basis, body.version) == ("administered", 1):
        mark_administered(state, _begin(state, period))
    if (traded := state.periods.get(period.index)) is None:
        return
    if isinstance(body, out.PricesSet):
        traded.record_prices(body)
    elif isinstance(body, out.PriceStatusSet):
        traded.record_status(body.status)
    else:
        traded.price_cap = (traded.price_cap or body.threshold) if body.tpc_active else None
        state.capped_periods += [period.index] * body.tpc_active
        # With no threshold this only moves the window. The advisories say when a cap starts.
        rusep = traded.real_time_prices.rusep if traded.real_time_prices else None
        window = state.standing.parameters(period.trading_date).price_cap_window_periods
        cap = price_cap.observe(state.price_cap, period.index, rusep, None, window=window)
        state.price_cap = cap.state


def _record_notice(state: MarketState, body: out.OutputBody) -> None:
    match body:
        case out.Advisory():
            state.advisories[body.id] = body
            if body.kind in ("price_cap_starts", "price_cap_ends"):
                start = body.first.index if body.kind == "price_cap_starts" else None
                state.price_cap = replace(state.price_cap, active_from=start)
        case out.AdvisoryWithdrawn():
            state.advisories.pop(body.id, None)
        case out.Scheduled() if body.run.kind != "rerun":
            _record_sources(state, body)
        case out.FactAccepted(fact=ShortfallForecast() as forecast):
            _record_sources(state, forecast)
        case out.BidInvalidated() if state.rules == 1:  # under rules 1, invalidation was permanent
            days = state.offers[body.facility].services["bid"]
            kept = (each for each in days[body.day] if not is_below_floor(each.offer, body.floor))
            days[body.day] = list(kept)


def _record_sources(state: MarketState, source: out.Scheduled | ShortfallForecast) -> None:
    """Record which schedules indicate each advisory, without issuing or withdrawing any."""
    scratch = Step(replace(state, advisories={}))
    if isinstance(source, ShortfallForecast):
        advisories.advise_on_shedding(scratch, source.period, sum(source.shed_mw.values()))
        return
    advisories.advise_on_schedule(scratch, source.run, source.period, source.result)
    if source.run.kind == "real_time" and (traded := state.periods.get(source.period.index)):
        traded.shortfall_advised = advisories.shortfall_was_advised(state, source.period)
