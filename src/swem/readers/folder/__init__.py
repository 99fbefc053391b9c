"""A market folder: its tables in, the bodies of ordinary events out. docs/folders.md has it."""

from datetime import date

from openswem.market.events import Fact
from openswem.market.events.registration import FacilityRegistered, ParticipantRegistered
from openswem.market.events.standing import NetworkDefined
from openswem.market.periods import Period
from openswem.market.state.system import Forecast
from swem.readers.folder.demand import read_demand
from swem.readers.folder.facilities import read_fleet
from swem.readers.folder.model import STANDING_LEAD, Findings, MarketFolder, Placed
from swem.readers.folder.network import read_network
from swem.readers.folder.parameters import read_parameters
from swem.readers.folder.participants import read_parties
from swem.readers.folder.scanning import Scanner
from swem.readers.folder.schedules import read_contracts, read_outages
from swem.readers.folder.services import read_services
from swem.readers.folder.sources import Tables
from swem.readers.folder.submissions import read_offer_tables, read_readings, read_timed_events
from swem.readers.tables import Spelling

# Lets the other tables be checked when `demand` cannot be read.
_ANY_DEMAND = {Period(date(2026, 1, 1), 1): Forecast(0.0, 0.0)}


def read_market(tables: Tables, spelling: Spelling | None) -> tuple[MarketFolder, Findings]:
    """Where there are faults, the market holds only the rows that have none."""
    scanner = Scanner(tables, spelling)
    demand = read_demand(scanner)
    days = list(dict.fromkeys(period.trading_date for period in demand))
    eve = next(iter(demand or _ANY_DEMAND)).trading_date - STANDING_LEAD
    network = read_network(scanner, eve)
    fleet = read_fleet(scanner, eve, network.nodes)
    requirements = read_services(scanner, eve, fleet)
    parties = read_parties(scanner, eve, fleet)
    rules, settings = read_parameters(scanner, eve)
    events = tuple(read_timed_events(scanner))

    facilities, accounts, lines = fleet.names, parties.accounts, network.lines
    for body in (each.event.body for each in events):
        if isinstance(body, FacilityRegistered) and facilities is not None:
            facilities = [*facilities, body.facility]
        elif isinstance(body, ParticipantRegistered) and accounts is not None:
            accounts = [*accounts, body.participant, *body.accounts]
        elif isinstance(body, NetworkDefined) and lines is not None:
            lines = [*lines, *(line.id for line in body.lines)]

    standing: list[Placed[Fact]] = [*rules, *network.standing, *parties.registered]
    market = MarketFolder(
        demand=demand or _ANY_DEMAND,
        facilities=fleet.facilities,
        load_shares=parties.load_shares,
        standing=(*standing, requirements) if requirements else tuple(standing),
        own_offers=tuple(fleet.offers),
        offers=tuple(read_offer_tables(scanner, set(days), fleet, facilities)),
        facts=(
            *read_outages(scanner, days, facilities, lines),
            *read_contracts(scanner, days, accounts),
        ),
        readings=tuple(read_readings(scanner, set(days), facilities, accounts)),
        events=events,
        settings=settings,
    )
    return market, scanner.close()
