"""What must hold of a market, whatever it has been sent."""

import msgspec
import polars as pl
from msgspec.structs import replace

from openswem.market.state import MarketState
from openswem.market.upgrading.replay import replay
from openswem.market.upgrading.seals import RULES
from openswem.warehouse import tables
from openswem.warehouse.loading import load
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.statements import settle_all
from openswem.warehouse.store import Store

VOLL, RESERVE_PENALTY = 5_000, 3_500  # $/MWh; the second is contingency reserve's last tranche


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
    if is_reserve_short and dearest + RESERVE_PENALTY > VOLL:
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


def check_versions(before, after):
    for key, (row, lines) in before.items():
        assert after[key][0] == row and after[key][1].equals(lines), f"{key} was rewritten"
    for key, (row, _) in after.items():
        assert row["reason"].strip(), f"{key} does not say why it exists"


def money(issued):
    """What each account is owed for each day, by its latest statement."""
    latest = {day: lines for (day, _), (_, lines) in sorted(issued.items())}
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
    for link, rows in market.decided(0, market.position):
        replay(applied, link.entry, [row.decode() for row in rows], RULES)
    folded = market.state()
    assert applied.unfinished.keys() == {each.run.id for each in folded.pending.values()}
    ours, theirs = (
        msgspec.to_builtins(replace(each, pending={}, unfinished={})) for each in (applied, folded)
    )
    for name in theirs:
        assert ours[name] == theirs[name], f"applying gives another {name}"
