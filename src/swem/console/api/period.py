"""The routes of one period: its prices, their explanation, its offer stack and its network.

Everyone sees what 9.2.4 publishes. The offer stack is published without names after 28 days (11.2),
and only the operator sees it sooner. The network is for the PSO and the operator alone, because
Chapter 6 publishes none of it and a flow can reveal a schedule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated

import polars as pl
from fastapi import Depends, Path, Query
from msgspec import Struct

from openswem.engine.case import Case
from openswem.engine.result import RegulationResult, ReserveResult, Result
from openswem.market.cases.clearing_requests import run_id
from openswem.market.events.offers import service_name
from openswem.market.outputs import PricesSet, PriceStatusSet, Scheduled
from openswem.market.periods import Period
from openswem.market.prices import Prices
from openswem.market.state.standing_data import in_force
from openswem.warehouse import publications, tables
from openswem.warehouse.publications import offer_stack_release
from swem.console.api.parameters import DayInPath
from swem.console.api.prices import PriceStatus
from swem.console.http.access import EVERYONE, OPERATOR, PSO, Caller, Refusal, Who
from swem.console.http.responses import Rows
from swem.console.http.routing import Routes
from swem.console.lookups.period_rows import (
    LineRow,
    StackRow,
    generation_by_node,
    line_rows,
    stack_by_facility,
)
from swem.console.reading.served_market import Served, ServedMarket
from swem.operating.explaining import explain_prices
from swem.operating.period_changes import Audience
from swem.reports.network_layout import lay_out

PERIOD = "/periods/{trading_date}/{period}"


@dataclass(frozen=True)
class ClearedPeriod:
    """The period that a request's path names, with the version of its prices that was asked for."""

    served: ServedMarket
    caller: Caller
    versions: list[PricesSet]
    prices: PricesSet  # the version asked for
    # the run that gave them; averaged and administered prices have none
    scheduled: Scheduled | None
    is_version_given: bool

    @property
    def period(self) -> Period:
        return self.prices.period

    @property
    def offers_published_on(self) -> date:
        return offer_stack_release(self.period.trading_date).date()

    @property
    def offers_published(self) -> bool:
        return self.served.has_reached(offer_stack_release(self.period.trading_date))

    def require_published_offers(self) -> None:
        if not self.offers_published:
            when = f"{self.offers_published_on.day} {self.offers_published_on:%B %Y}"
            raise Refusal(403, f"this day's offers are confidential until {when} (11.2.2)")

    def run(self) -> Scheduled:
        """Return the run that gave the prices, or refuse the request if no run did."""
        if self.scheduled is None:
            raise Refusal(404, "these prices did not come from a run, so they have no schedule")
        return self.scheduled

    def real_time(self) -> Scheduled:
        """Return the real-time run, whose schedule was dispatched. A re-run only sets prices."""
        run = run_id("real_time", self.period)
        if found := self.served.journal.find(Scheduled, period=self.period, run=run):
            return found[0]
        raise Refusal(404, "no real-time run scheduled this period, so it has no dispatch")

    def solved(self) -> tuple[Case, Result]:
        """Return the case and the result of the run that gave the prices."""
        return self.served.journal.case_of(self.run()), self.run().result

    def own_facilities(self) -> set[str] | None:
        """Return the facilities that the caller owned on that day, or None if it may see all."""
        if self.caller.role == "operator":
            return None
        return self.served.facilities_of(self.caller.participant, self.period.trading_date)


def _find_period(
    served: Served,
    caller: Who,
    trading_date: DayInPath,
    period: Annotated[int, Path(ge=1, le=48, description="The period, from 1 at 00:00 to 48.")],
    version: Annotated[
        int | None,
        Query(ge=1, description="The version of the prices, from 1. By default, the latest."),
    ] = None,
) -> ClearedPeriod:
    at = Period(trading_date, period)
    versions = served.journal.find(PricesSet, period=at)
    chosen = [each for each in versions if version in (None, each.version)]
    if not chosen:
        raise Refusal(404, f"{at} has no prices{' of that version' if versions else ''}")
    prices = chosen[-1]
    runs = served.journal.find(Scheduled, period=at, run=prices.run_id) if prices.run_id else []
    return ClearedPeriod(
        served, caller, versions, prices, runs[-1] if runs else None, version is not None
    )


ThePeriod = Annotated[ClearedPeriod, Depends(_find_period)]


routes = Routes("A period")


class PriceVersion(Struct):
    version: int
    basis: str
    usep: Decimal


class ServiceTotals(Struct):
    service: str
    price: Decimal
    requirement_mw: float | None
    shortfall_mw: float | None


class PeriodSummary(Struct):
    trading_date: date
    period: int
    version: int
    versions: list[PriceVersion]
    status: PriceStatus
    status_reason: str
    tpc_active: bool
    usep: Decimal
    rusep: Decimal
    cusep: Decimal | None
    lcp: Decimal | None
    services: list[ServiceTotals]
    demand_mw: float | None
    solar_mw: float | None
    load_mw: float | None
    curtailed_mw: float | None
    losses_mw: float | None
    energy_shortfall_mw: float | None
    estimated_heur: float | None
    security_constraints: tuple[str, ...]
    offers_published_on: date
    offers_published: bool
    run_kind: str | None
    notes: tuple[str, ...]


class EnergyPriceRow(Struct):
    facility: str
    mep: Decimal


class Sentence(Struct):
    section: str
    text: str


@routes.get(PERIOD, EVERYONE)
def period_summary(cleared: ThePeriod) -> PeriodSummary:
    """A period's prices and system totals

    The totals are null for averaged and administered prices, which come from no run.
    """
    priced, result = cleared.prices, cleared.scheduled.result if cleared.scheduled else None
    statuses = cleared.served.journal.find(PriceStatusSet, period=cleared.period)
    return PeriodSummary(
        trading_date=cleared.period.trading_date,
        period=cleared.period.number,
        version=priced.version,
        versions=[PriceVersion(v.version, v.basis, v.prices.usep) for v in cleared.versions],
        status=statuses[-1].status if statuses else "open",
        status_reason=statuses[-1].reason if statuses else "",
        tpc_active=priced.tpc_active,
        usep=priced.prices.usep,
        rusep=priced.prices.rusep,
        cusep=priced.prices.cusep,
        lcp=priced.prices.lcp,
        services=list(_service_totals(priced.prices, result)),
        demand_mw=priced.demand_mw,
        solar_mw=priced.solar_mw,
        load_mw=result.demand_mw if result else None,
        curtailed_mw=result.total_curtailed_mw if result else None,
        losses_mw=result.losses_mw if result else None,
        energy_shortfall_mw=result.energy_shortfall_mw if result else None,
        estimated_heur=result.estimated_heur if result else None,
        security_constraints=result.security_constraints if result else (),
        offers_published_on=cleared.offers_published_on,
        offers_published=cleared.offers_published,
        run_kind=cleared.scheduled.run.kind if cleared.scheduled else None,
        notes=result.notes if result and cleared.caller.role in ("pso", "operator") else (),
    )


@routes.get(f"{PERIOD}/energy-prices", EVERYONE)
def energy_prices(cleared: ThePeriod) -> Rows[EnergyPriceRow]:
    """The price at each generating or importing facility's market node (9.2.4.5)"""
    return Rows.of(EnergyPriceRow(*each) for each in sorted(cleared.prices.prices.mep.items()))


@routes.get(f"{PERIOD}/explanation", EVERYONE)
def explanation(
    cleared: ThePeriod,
    facility: Annotated[
        str | None, Query(description="A facility whose dispatch to explain.")
    ] = None,
) -> Rows[Sentence]:
    """Why the prices are what they are, in words

    It leads with what changed since the period before. Only the operator is told about every
    facility. A participant is told about its own, and the PSO about outages and lines.
    """
    audience = Audience(cleared.own_facilities(), cleared.caller.role in ("pso", "operator"))
    asked = [facility] if facility else []
    found = explain_prices(cleared.served.journal, cleared.prices, audience, facilities=asked)
    sections = found.sections()
    return Rows.of(Sentence(heading, text) for heading, lines in sections.items() for text in lines)


def _service_totals(prices: Prices, result: Result | None) -> Iterator[ServiceTotals]:
    def totals(
        service: str, price: Decimal, cleared: ReserveResult | RegulationResult | None
    ) -> ServiceTotals:
        amounts = (cleared.requirement_mw, cleared.shortfall_mw) if cleared else (None, None)
        return ServiceTotals(service, price, *amounts)

    for name, price in prices.reserve.items():
        reserve = result.reserve.get(name) if result else None
        yield totals(service_name("reserve", name), price, reserve)
    yield totals("regulation", prices.regulation, result.regulation if result else None)


@routes.get(f"{PERIOD}/offer-stack", EVERYONE)
def offer_stack(
    cleared: ThePeriod,
    service: Annotated[
        str | None, Query(description="`energy`, `regulation`, or `reserve:` and a class.")
    ] = None,
) -> Rows[StackRow]:
    """The offers, cheapest first

    The operator sees each facility's. Others see the total at each price, without names, from
    the 28th day after trading (11.2).
    """
    if cleared.caller.role == "operator":
        rows = list(stack_by_facility(*cleared.solved()))
    else:
        cleared.require_published_offers()
        rows = _published_stack(cleared)
    rows.sort(key=lambda row: (row.service, row.price, -(row.cleared_mw or 0) / row.mw))
    return Rows.of(row for row in rows if service in (None, row.service))


def _published_stack(cleared: ClearedPeriod) -> list[StackRow]:
    period = cleared.run().period
    offers = cleared.served.warehouse().store.read(tables.OFFERS, period.trading_date)
    stack = publications.offer_stack(offers.filter(period=period.number)).filter(pl.col("mw") > 0)
    return [
        StackRow(service, float(price), float(mw))
        for service, price, mw in stack.select("service", "price", "mw").rows()
    ]


class NodeRow(Struct):
    node: str
    price: float | None
    generation_mw: float
    load_mw: float
    x: float
    y: float


@routes.get(f"{PERIOD}/nodes", OPERATOR | PSO)
def nodes(cleared: ThePeriod) -> Rows[NodeRow]:
    """Each node's price, generation and load, and its place in the diagram"""
    case, result = cleared.solved()
    with cleared.served.market.current() as state:
        network = in_force(state.standing.networks, cleared.period.trading_date)
    # Lines on outage count too, so that the picture holds still from one period to the next.
    lines = [*case.lines, *(network.lines if network else ())]
    names = frozenset(case.nodes)
    links = frozenset((line.from_node, line.to_node) for line in lines)
    places = lay_out(names, frozenset(link for link in links if names.issuperset(link)))
    generation = generation_by_node(case, result)
    return Rows.of(
        NodeRow(
            node,
            result.nodal_prices.get(node),
            round(generation[node], 3),
            result.node_purchase_mw.get(node, 0.0),
            *places[node],
        )
        for node in sorted(names)
    )


@routes.get(f"{PERIOD}/lines", OPERATOR | PSO)
def lines(cleared: ThePeriod) -> Rows[LineRow]:
    """The flow on each AC line in service: congested lines first, then the most heavily loaded

    A line is congested if its limit has a shadow price or was violated.
    """
    return Rows.of(line_rows(*cleared.solved()))
