"""OpenSWEM's public API: the names in `__all__`. Every other module is internal.

Each name is imported when first used, so that `import swem` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    "openswem.engine.case": ("Case",),
    "openswem.engine.checker": ("check", "verify"),
    "openswem.engine.clearing": ("clear",),
    "openswem.engine.explain": ("Explanation", "explain"),
    "openswem.engine.export": ("export_program",),
    "openswem.engine.result": ("Result",),
    "openswem.faults": ("BadInput", "CannotProceed"),
    "openswem.market.events.offers": ("Offer", "Pair"),
    "openswem.market.outputs": ("Receipt",),
    "swem.operating.auditing": ("audit",),
    "swem.operating.client": ("Client",),
    "swem.operating.explaining": ("explain_period",),
    "swem.operating.history": ("export_case", "missing_offers", "valid_offers"),
    "swem.operating.restating": ("Restatement", "restate"),
    "swem.operating.warehouse": (
        "export",
        "settle",
        "settle_due",
        "sql",
        "statement",
        "statements",
    ),
    "swem.readers.cases": ("CaseFile", "read_case", "read_case_file"),
    "swem.readers.meters": ("read_meters",),
    "swem.readers.offers": ("read_offers",),
    "swem.readers.runway": ("runway_shares",),
    "swem.readers.tables": ("Spelling",),
    "swem.readers.writing": ("offers_csv", "readings_csv"),
    "swem.simulating.bidding.users": ("BidderError",),
    "swem.simulating.bidding.view": ("BidderView", "OwnFacility"),
    "swem.simulating.environment": ("market_env",),
    "swem.simulating.market": ("Market", "open_market"),
    "swem.simulating.results.comparison": ("Comparison",),
    "swem.simulating.planning": ("check_market",),
    "swem.simulating.results": ("Simulation",),
    "swem.simulating.simulation": ("simulate",),
    "swem.simulating.starters": ("init_market",),
    "swem.studies.backcast": ("backcast",),
    "swem.studies.backcast.findings": ("Backcast",),
    "swem.studies.battery": ("value_battery",),
    "swem.studies.battery.findings": ("BatteryValuation",),
    "swem.studies.bill": ("Bill", "Tariff", "bill"),
    "swem.studies.calibration": ("CalibratedMarket", "calibrate_market"),
    "swem.studies.contingency": ("ContingencyStudy", "contingency_study"),
    "swem.studies.demand_response": ("DemandResponseStudy", "demand_response_study"),
    "swem.studies.emc_data": ("EmcData", "read_emc"),
    "swem.studies.emc_import": ("import_emc",),
    "swem.studies.market_power": ("MarketPower", "market_power"),
    "swem.studies.stack": ("clear_stack",),
    "swem.studies.statement_check": ("StatementCheck", "check_statement"),
    "swem.studies.tpc": ("replay_price_cap",),
    "swem.studies.whatif": ("WhatIf", "what_if"),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return __all__


if TYPE_CHECKING:
    from openswem.engine.case import Case as Case
    from openswem.engine.checker import check as check
    from openswem.engine.checker import verify as verify
    from openswem.engine.clearing import clear as clear
    from openswem.engine.explain import Explanation as Explanation
    from openswem.engine.explain import explain as explain
    from openswem.engine.export import export_program as export_program
    from openswem.engine.result import Result as Result
    from openswem.faults import BadInput as BadInput
    from openswem.faults import CannotProceed as CannotProceed
    from openswem.market.events.offers import Offer as Offer
    from openswem.market.events.offers import Pair as Pair
    from openswem.market.outputs import Receipt as Receipt
    from swem.operating.auditing import audit as audit
    from swem.operating.client import Client as Client
    from swem.operating.explaining import explain_period as explain_period
    from swem.operating.history import export_case as export_case
    from swem.operating.history import missing_offers as missing_offers
    from swem.operating.history import valid_offers as valid_offers
    from swem.operating.restating import Restatement as Restatement
    from swem.operating.restating import restate as restate
    from swem.operating.warehouse import export as export
    from swem.operating.warehouse import settle as settle
    from swem.operating.warehouse import settle_due as settle_due
    from swem.operating.warehouse import sql as sql
    from swem.operating.warehouse import statement as statement
    from swem.operating.warehouse import statements as statements
    from swem.readers.cases import CaseFile as CaseFile
    from swem.readers.cases import read_case as read_case
    from swem.readers.cases import read_case_file as read_case_file
    from swem.readers.meters import read_meters as read_meters
    from swem.readers.offers import read_offers as read_offers
    from swem.readers.runway import runway_shares as runway_shares
    from swem.readers.tables import Spelling as Spelling
    from swem.readers.writing import offers_csv as offers_csv
    from swem.readers.writing import readings_csv as readings_csv
    from swem.simulating.bidding.users import BidderError as BidderError
    from swem.simulating.bidding.view import BidderView as BidderView
    from swem.simulating.bidding.view import OwnFacility as OwnFacility
    from swem.simulating.environment import market_env as market_env
    from swem.simulating.market import Market as Market
    from swem.simulating.market import open_market as open_market
    from swem.simulating.planning import check_market as check_market
    from swem.simulating.results import Simulation as Simulation
    from swem.simulating.results.comparison import Comparison as Comparison
    from swem.simulating.simulation import simulate as simulate
    from swem.simulating.starters import init_market as init_market
    from swem.studies.backcast import backcast as backcast
    from swem.studies.backcast.findings import Backcast as Backcast
    from swem.studies.battery import value_battery as value_battery
    from swem.studies.battery.findings import BatteryValuation as BatteryValuation
    from swem.studies.bill import Bill as Bill
    from swem.studies.bill import Tariff as Tariff
    from swem.studies.bill import bill as bill
    from swem.studies.calibration import CalibratedMarket as CalibratedMarket
    from swem.studies.calibration import calibrate_market as calibrate_market
    from swem.studies.contingency import ContingencyStudy as ContingencyStudy
    from swem.studies.contingency import contingency_study as contingency_study
    from swem.studies.demand_response import DemandResponseStudy as DemandResponseStudy
    from swem.studies.demand_response import demand_response_study as demand_response_study
    from swem.studies.emc_data import EmcData as EmcData
    from swem.studies.emc_data import read_emc as read_emc
    from swem.studies.emc_import import import_emc as import_emc
    from swem.studies.market_power import MarketPower as MarketPower
    from swem.studies.market_power import market_power as market_power
    from swem.studies.stack import clear_stack as clear_stack
    from swem.studies.statement_check import StatementCheck as StatementCheck
    from swem.studies.statement_check import check_statement as check_statement
    from swem.studies.tpc import replay_price_cap as replay_price_cap
    from swem.studies.whatif import WhatIf as WhatIf
    from swem.studies.whatif import what_if as what_if
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'swem' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)
