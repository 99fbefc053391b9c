"""What must hold of a market, whatever it has been sent."""

import msgspec
import polars as pl
from msgspec.structs import replace

from openswem.market.events.settlement import MeteredAsScheduled
from openswem.market.outputs import PricesSet, Scheduled
from openswem.market.periods import Period
from openswem.market.state.market_state import MarketState
from openswem.market.upgrading.replay import replay
from openswem.market.upgrading.seals import RULES
from openswem.warehouse import tables
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.settling import settle_all
from openswem.warehouse.sql import query
from openswem.warehouse.store import Store
from tests.faults.any_bodies import CELL_MWH, MILL_MW


def check_shortage(case, result):
    """Where nothing else can bind, only a lack of offered capacity leaves load unserved."""
    is_one_free_grid = len(case.lines) == len(case.nodes) - 1 and all(
        line.rating_mw is None for line in case.lines
    )
    has_minimum = any(each.min_stable_load_mw for each in case.generators)
    if not is_one_free_grid or has_minimum or case.security_constraints:
        return
    dearest = max((block.price for each in case.generators for block in each.energy), default=0)
    is_reserve_short = any(each.shortfall_mw for each in result.reserve.values())
    penalty = sum(case.class_rules(name).deficit_penalties[-1] for name in case.reserve_classes)
    if is_reserve_short and dearest + penalty > case.parameters.voll:
        return  # a MW of it adds a MW to the risk, and so costs more than shedding load
    within_reach_mw = 0
    for each in case.generators:
        limits = [sum(block.mw for block in each.energy), each.capacity_mw]
        if each.start_mw is not None and each.ramp_up_mw_per_min is not None:
            limits.append(each.start_mw + 20 * each.ramp_up_mw_per_min)
        within_reach_mw += min(limit for limit in limits if limit is not None)
    exports_mw = sum(block.mw for each in case.interties for block in each.export_bid)
    if within_reach_mw >= sum(case.load_mw.values()) + exports_mw + result.losses_mw:
        assert result.energy_shortfall_mw < 0.01, f"a shortage, with capacity to spare: {case}"


def check_availability(scheduled):
    """No real-time run schedules a facility beyond what it says was available, scenario or not."""
    output_mw = scheduled.result.energy_mw | scheduled.result.import_mw
    for name, available_mw in scheduled.available_mw.items():
        assert output_mw.get(name, 0) <= (available_mw or 0) + 1e-6, f"{name} in {scheduled.period}"


def check_fleet_views(market):
    """The views of costs and plans have one row for each facility and period, whatever was sent."""
    repeated = " UNION ALL ".join(
        f"SELECT facility FROM {view} GROUP BY trading_date, period, facility HAVING count(*) > 1"
        for view in ("profits", "commitment")
    )
    assert query(market.data, repeated).is_empty()


def statements(market):
    """Settles what is due. Each issued version's row and lines, by day and version."""
    load(store := Store(market.data), market)
    settle_all(Facts(store))
    found = {}
    for path in store.files(tables.STATEMENTS):
        day, version = path.stem.split(".")
        lines = store.read(tables.LINES, day, int(version))
        totals = lines.group_by("period").agg(pl.sum("amount"))["amount"]
        assert not totals.abs().sum(), f"{day} does not sum to zero in each period"
        if int(version):
            row = store.read(tables.STATEMENTS, day, int(version)).row(0, named=True)
            found[day, int(version)] = row, lines
    return found


def check_stand_ins(market, issued):
    """Checks the latest statement of each day that is not blocked. Yields what it could check."""
    store, facts = Store(market.data), Facts(Store(market.data))
    latest = {day: lines for (day, _), (_, lines) in sorted(issued.items())}
    held_mwh = CELL_MWH  # None once a day is unsettled
    for day in facts.traded_days():
        if str(day) not in latest or store.read(tables.BLOCKERS, day).height:
            held_mwh = None
            continue
        orders = facts.latest.in_force(MeteredAsScheduled, day)
        has_share = not orders or "CEDAR" in orders[-1].load_shares
        for (number,), lines in (
            latest[str(day)].sort("period").group_by("period", maintain_order=True)
        ):
            period = Period(day, number)
            runs = sorted(market.find(Scheduled, period=period), key=_standing_of)
            run = runs[-1] if runs and runs[-1].case else None
            debits = lines.filter(charge="energy_debit")
            withdrawn_mwh = -float(debits["quantity"].sum())
            if (
                held_mwh is not None
                and (sold := lines.filter(charge="energy_credit", subject="CELL")).height
            ):
                held_mwh -= float(sold["quantity"].item())
                assert held_mwh > -0.01, f"by {period}, CELL has sold energy that it never held"
                yield "battery stand-ins"
            if not debits.height or debits["note"].null_count():
                continue
            if not has_share and "CEDAR" not in store.read(tables.METERS, day)["subject"]:
                curtailed_mw = run.result.curtailed_mw.get("MILL", 0) if run else 0
                due_mwh = min((MILL_MW - curtailed_mw) / 2, withdrawn_mwh)
                taken_mwh = -float(debits.filter(account="CEDAR")["quantity"].sum())
                assert abs(taken_mwh - due_mwh) < 0.01, f"MILL took {taken_mwh} MWh in {period}"
                yield "load stand-ins"
            demand_mw = market.find(PricesSet, period=period)[-1].demand_mw
            if run is None and demand_mw and store.read(tables.METERS, day).is_empty():
                assert withdrawn_mwh >= demand_mw / 4, f"most of the load of {period} is missing"
                yield "periods with no schedule"


def _standing_of(scheduled):
    """10.3.3: the real-time schedule, else the latest re-run."""
    return scheduled.run.kind == "real_time", scheduled.run.kind == "rerun"


def check_versions(before, after):
    for key, (row, lines) in before.items():
        assert after[key][0] == row and after[key][1].equals(lines), f"{key} was rewritten"
    for key, (row, _) in after.items():
        assert row["reason"].strip(), f"{key} does not say why it exists"


def money(market, issued):
    """Return what each account is owed for each day, by its latest statement.

    A blocked day is left out: it keeps its last statement, as no new one can be issued.
    """
    store = Store(market.data)
    latest = {day: lines for (day, _), (_, lines) in sorted(issued.items())}
    latest = {day: e for day, e in latest.items() if store.read(tables.BLOCKERS, day).is_empty()}
    return {
        (day, account, charge): amount
        for day, lines in latest.items()
        for account, charge, amount in lines.group_by("account", "charge")
        .agg(pl.sum("amount"))
        .rows()
        if amount
    }


def check_applying(market):
    """The stored outputs alone give the fold's state, as a later release will need them to."""
    applied = MarketState()
    for link, rows in market.links_with_outputs(0, market.position):
        replay(applied, link.entry, [row.decode() for row in rows], RULES)
    folded = market.state()
    assert applied.unfinished.keys() == {each.run.id for each in folded.pending.values()}
    ours, theirs = (
        msgspec.to_builtins(replace(each, pending={}, unfinished={})) for each in (applied, folded)
    )
    for name in theirs:
        assert ours[name] == theirs[name], f"applying gives another {name}"
