"""Reads a market folder's tables in order, and assembles the `MarketFolder`.

Each table is read after the tables that define the names it uses, so that those names can be
checked.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from openswem.market.events.fleet import CostsDeclared
from openswem.market.events.offers import Offer, Submission
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.standing import NetworkDefined
from openswem.market.periods import Period
from openswem.market.state.system_state import Forecast
from swem.readers.folder.costs import placeholder_prices, read_fuels
from swem.readers.folder.demand import read_demand
from swem.readers.folder.facilities import Fleet, read_fleet, use_prices_as_costs
from swem.readers.folder.model import STANDING_LEAD, Findings, MarketFolder, TimedEvent
from swem.readers.folder.network_tables import read_network
from swem.readers.folder.outages_and_contracts import read_contracts, read_outages
from swem.readers.folder.parameters import read_parameters
from swem.readers.folder.participants import read_parties
from swem.readers.folder.scanning import Scanner
from swem.readers.folder.series import commitment_events, read_availability, read_commitment
from swem.readers.folder.services import read_services
from swem.readers.folder.sources import Tables
from swem.readers.folder.submissions import read_offer_tables, read_readings, read_timed_events
from swem.readers.tables import ReadOptions

# A placeholder, so that the other tables can be checked when `demand` cannot be read.
_ANY_DEMAND = {Period(date(2026, 1, 1), 1): Forecast(0.0, 0.0)}


def read_market(tables: Tables, options: ReadOptions | None) -> tuple[MarketFolder, Findings]:
    """Return the market and the findings. Rows with errors are left out of the market."""
    scanner = Scanner(tables, options)
    demand = read_demand(scanner)
    periods = list(demand.forecasts)
    days = list(dict.fromkeys(period.trading_date for period in periods))
    first_day = next(iter(periods or _ANY_DEMAND)).trading_date
    standing_date = first_day - STANDING_LEAD
    network = read_network(scanner, standing_date, demand)
    fuels = read_fuels(scanner, standing_date, first_day if periods else date.max)
    fleet = read_fleet(scanner, standing_date, network.nodes, fuels)
    scanner.known["facility"] = fleet.names
    events = tuple(read_timed_events(scanner))
    services = read_services(scanner, standing_date, fleet, periods, events)
    availability = read_availability(scanner, periods, fleet.facilities)
    commitment = read_commitment(scanner, days)
    use_prices_as_costs(scanner, fleet, commitment.names)
    parties = read_parties(scanner, standing_date, fleet)
    rules, settings = read_parameters(scanner, standing_date)

    facilities, accounts, lines = fleet.names, parties.accounts, network.lines
    for body in (each.event.body for each in events):
        if isinstance(body, FacilityRegistered) and facilities is not None:
            facilities = [*facilities, body.facility]
        elif isinstance(body, ParticipantRegistered) and accounts is not None:
            accounts = [*accounts, body.participant, *body.accounts]
        elif isinstance(body, NetworkDefined) and lines is not None:
            lines = [*lines, *body.line_ids]

    retired = fleet.left_out
    offers = read_offer_tables(scanner, set(days), fleet, facilities, services.reserve_classes)
    kept_offers = tuple(each for each in offers if each.value.facility not in retired)
    _plan_idle_storage(
        fleet, standing_date, (each.value for each in (*fleet.offers, *kept_offers)), events
    )
    outages = read_outages(scanner, days, facilities, lines)
    metered = facilities and [name for name in facilities if name not in retired]
    market = MarketFolder(
        demand=demand.forecasts or _ANY_DEMAND,
        facilities=fleet.facilities,
        load_shares=parties.load_shares,
        standing=(
            *(*rules, *network.standing, *parties.registered),
            *services.standing,
            *fuels.prices,
            *placeholder_prices(fuels, fleet.facilities.values(), standing_date),
        ),
        own_offers=tuple(fleet.offers),
        offers=kept_offers,
        facts=(
            *(each for each in outages if getattr(each.value, "facility", None) not in retired),
            *read_contracts(scanner, days, accounts),
            *availability,
            *services.by_period,
            *commitment_events(scanner, commitment, fleet.facilities),
        ),
        readings=tuple(read_readings(scanner, set(days), metered, accounts)),
        events=events,
        settings=settings,
    )
    return market, scanner.close()


def _plan_idle_storage(
    fleet: Fleet, standing_date: date, offers: Iterable[Offer], events: Iterable[TimedEvent]
) -> None:
    """Declare zero costs for each battery that has neither an energy offer nor cost data.

    The commitment plan then schedules it.
    """
    sent = (each.event.body for each in events)
    offers = (*offers, *(o for body in sent if isinstance(body, Submission) for o in body.offers))
    offered = {offer.facility for offer in offers if offer.product == "energy"}
    for name, facility in fleet.facilities.items():
        if facility.kind == "storage" and name not in offered and not facility.costs:
            costs = CostsDeclared(effective_from=standing_date, facility=name)
            fleet.facilities[name] = replace(facility, costs=costs)
