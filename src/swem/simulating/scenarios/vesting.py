"""Turns a scenario's vested share and vesting price into vesting contracts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace as with_fields
from decimal import Decimal

from msgspec.structs import replace

from openswem.engine.parameters import PERIOD_HOURS
from openswem.faults import BadInput
from openswem.market.events.registration import FacilityRegistered
from openswem.market.events.settlement import VestingContractSet
from openswem.market.periods import ALL_PERIODS, Period
from openswem.market.prices import to_cents
from swem.readers.folder.model import DailyFact, MarketFolder, Placed
from swem.readers.tables.text import did_you_mean
from swem.simulating.changes import ScenarioChanges


def vesting_contracts(market: MarketFolder) -> list[VestingContractSet]:
    """Return the vesting contracts that finally apply: one for each contract id and day."""
    tabled = [each.value for each in market.facts if isinstance(each.value, VestingContractSet)]
    every = [*tabled, *market.standing_of(VestingContractSet)]
    return list({(each.contract, each.trading_date): each for each in every}.values())


def with_vested_share(
    market: MarketFolder,
    placed: Placed[ScenarioChanges],
    demand_mw: Mapping[Period, float],
    price: float | None,
) -> MarketFolder:
    """Return the market with the vested MWh of the change's periods set from its share.

    Shares by holder leave the other holders' contracts as they are. `demand_mw` is the scenario's
    demand, and `price`, in $/MWh, is for any contract that has to be created.
    """
    changes, usual = placed.value, vesting_contracts(market)
    if (stated := changes.vested_share) is None:
        return market
    if isinstance(stated, dict):
        _require_holders(market, [name for name, share in stated.items() if share], usual)
    days = [day for day in market.days if changes.trading_date in (None, day)]
    numbers = changes.periods or ALL_PERIODS
    contracts = {(each.contract, each.trading_date): each for each in usual}
    for key, each in contracts.items():
        if each.trading_date in days and (not isinstance(stated, dict) or each.holder in stated):
            contracts[key] = _with_mwh(each, dict.fromkeys(numbers, 0.0))
    for terms, share in _vested_shares(market, stated, usual, to_cents(price) if price else None):
        for day in days:
            empty = replace(terms, trading_date=day, mwh=(Decimal(0),) * len(ALL_PERIODS))
            mwh = {n: share * demand_mw.get(Period(day, n), 0) * PERIOD_HOURS for n in numbers}
            key = terms.contract, day
            contracts[key] = _with_mwh(contracts.get(key, empty), mwh)
    return _with_contracts(market, contracts.values(), placed.place)


def _require_holders(
    market: MarketFolder, names: list[str], usual: Sequence[VestingContractSet]
) -> None:
    own = [each.registration for each in market.facilities.values()]
    plant = [
        each for each in (*own, *market.standing_of(FacilityRegistered)) if each.kind != "load"
    ]
    known = {name for each in plant for name in (each.participant, each.settlement_account)}
    known |= {each.holder for each in usual}
    if unknown := [name for name in names if name not in known]:
        raise BadInput(
            f"vested_share: {name!r} owns no plant in this scenario{did_you_mean(name, known)}"
            for name in unknown
        )


def with_vesting_price(market: MarketFolder, placed: Placed[ScenarioChanges]) -> MarketFolder:
    """Return the market with the change's price in the vesting contracts of its days."""
    changes = placed.value
    if changes.vesting_price is None:
        return market
    price = to_cents(changes.vesting_price)
    contracts = (
        replace(each, price=price) if changes.trading_date in (None, each.trading_date) else each
        for each in vesting_contracts(market)
    )
    return _with_contracts(market, contracts, placed.place)


def _with_contracts(
    market: MarketFolder, contracts: Iterable[VestingContractSet], place: str
) -> MarketFolder:
    """Replace all of the market's vesting contracts with these."""
    kept = [each for each in market.facts if not isinstance(each.value, VestingContractSet)]
    added = [Placed[DailyFact](each, place) for each in contracts if any(each.mwh)]
    events = [each for each in market.events if not isinstance(each.event.body, VestingContractSet)]
    return with_fields(market, facts=(*kept, *added), events=tuple(events))


def _with_mwh(contract: VestingContractSet, mwh: Mapping[int, float]) -> VestingContractSet:
    changed = (
        Decimal(f"{mwh[number]:.6f}") if number in mwh else usual
        for number, usual in enumerate(contract.mwh, 1)
    )
    return replace(contract, mwh=tuple(changed))


def _vested_shares(
    market: MarketFolder,
    share: float | dict[str, float],
    usual: Sequence[VestingContractSet],
    price: Decimal | None,
) -> list[tuple[VestingContractSet, float]]:
    """Return the terms of each contract, with the share of demand that it covers."""
    terms = {each.contract: each for each in usual if any(each.mwh)}
    weights = dict.fromkeys(terms, 0.0)
    for each in usual:
        if each.contract in terms:
            weights[each.contract] += float(sum(each.mwh))
    if not isinstance(share, dict):
        by_holder: dict[str, float] = {}
        for name, contract in terms.items():
            by_holder[contract.holder] = by_holder.get(contract.holder, 0.0) + weights[name]
        by_holder = by_holder or _generating_mw(market)
        share = {name: share * mw / sum(by_holder.values()) for name, mw in by_holder.items() if mw}
    if (whole := sum(share.values())) > 1 + 1e-9:
        raise BadInput(f"vested_share: the shares sum to {whole:g}, which is more than the demand")
    found = []
    for holder, its_share in share.items():
        own = {name: weights[name] for name, each in terms.items() if each.holder == holder}
        found += [(terms[name], its_share * mwh / sum(own.values())) for name, mwh in own.items()]
        if its_share and not own:
            found += [
                (each, its_share * part)
                for each, part in _new_contracts(market, holder, usual, price)
            ]
    return found


def _generating_mw(market: MarketFolder) -> dict[str, float]:
    """Return each participant's generating capacity."""
    capacity_mw: dict[str, float] = {}
    for each in market.facilities.values():
        if each.capability and each.kind == "generator":
            owner = each.registration.participant
            capacity_mw[owner] = capacity_mw.get(owner, 0.0) + float(each.capability.max_mw)
    return capacity_mw


def _new_contracts(
    market: MarketFolder, holder: str, usual: Sequence[VestingContractSet], price: Decimal | None
) -> Iterator[tuple[VestingContractSet, float]]:
    """Yield a new holder's contracts, each with its share of the holder's quantity.

    The counterparty is that of the market's other contracts or, if there are none, each retailer.
    """
    if price is None and not usual:
        raise BadInput("vested_share: the market has no vesting contract; give vesting_price too")
    buyers = {usual[-1].counterparty: 1.0} if usual else market.load_shares
    for buyer, part in buyers.items():
        if buyer != holder:  # what a holder sells to its own load is hedged already
            contract = VestingContractSet(
                contract=f"VESTING-{holder}-{buyer}",
                holder=holder,
                counterparty=buyer,
                trading_date=market.days[0],
                price=price or usual[-1].price,
                mwh=(),
            )
            yield contract, part
