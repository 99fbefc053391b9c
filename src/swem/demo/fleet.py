"""The demo's companies and plant: 50 units, about 12 GW. All of it is fictional."""

from dataclasses import dataclass
from random import Random
from typing import Literal

from openswem.market.events.registration import Role

Technology = Literal["CCGT", "ST", "OCGT", "WTE", "COGEN", "IMPORT"]

GENERATORS = ("DURIAN", "RAMBUTAN", "MANGOSTEEN", "LONGAN", "JACKFRUIT")
RETAILERS = {"KOPI": 0.22, "TEH": 0.18, "LAKSA": 0.12, "BANDUNG": 0.08}  # shares of the load
MARKET_SUPPORT = "PANDAN"  # supplies the rest, and is the other side of vesting contracts
WASTE_OPERATOR, REFINER, IMPORTER, AGGREGATOR = "POMELO", "STARFRUIT", "LYCHEE", "CHENDOL"
COMPANIES: dict[str, tuple[str, Role]] = {
    **{name: (f"{name.title()} Power", "generator") for name in GENERATORS},
    **{name: (f"{name.title()} Retail", "retailer") for name in RETAILERS},
    MARKET_SUPPORT: ("Pandan Market Support", "market_support"),
    WASTE_OPERATOR: ("Pomelo Waste to Energy", "generator"),
    REFINER: ("Starfruit Refining", "generator"),
    IMPORTER: ("Lychee Imports", "trader"),
    AGGREGATOR: ("Chendol Demand Response", "trader"),
}
STATIONS = {
    "DURIAN": "Tuas",
    "RAMBUTAN": "Jurong Island",
    "MANGOSTEEN": "Sembawang",
    "LONGAN": "Jurong Island",
    "JACKFRUIT": "Labrador",
}


@dataclass(frozen=True)
class Plant:
    facility: str
    owner: str
    node: str
    technology: Technology
    capacity_mw: int
    cost: float  # $/MWh at its best efficiency
    regulates: bool = False


@dataclass(frozen=True)
class FlexibleLoad:
    facility: str
    node: str
    curtailable_mw: int
    interruptible_mw: int
    bid_price: int


FLEXIBLE_LOADS = (
    FlexibleLoad("CHENDOL-COLDSTORE", "Pioneer", 20, 0, 650),
    FlexibleLoad("CHENDOL-CHILLERS", "Marina", 16, 0, 1_200),
    FlexibleLoad("CHENDOL-GASES", "Sakra", 24, 12, 1_900),
    FlexibleLoad("CHENDOL-PUMPS", "Changi", 0, 25, 0),
)
SOLAR_FARM = "LONGAN-SOLAR"  # metered and paid, but not dispatched


def build_fleet(seed: int) -> list[Plant]:
    """The combined-cycle units come first, cheapest first."""
    draw = Random(seed)
    fleet: list[Plant] = []

    def add(owner: str, node: str, technology: Technology, mw: int, cost: float) -> None:
        number = 1 + sum(each.owner == owner and each.technology == technology for each in fleet)
        regulates = technology == "CCGT" and len(fleet) % 2 == 0
        name = f"{owner}-{technology}{number}"
        fleet.append(Plant(name, owner, node, technology, mw, round(cost, 2), regulates))

    for rank in range(26):
        owner = GENERATORS[rank % len(GENERATORS)]
        size_mw = draw.choice((360, 365, 370, 380, 400, 420))
        add(owner, STATIONS[owner], "CCGT", size_mw, 96 + 0.7 * rank + draw.uniform(0, 0.6))
    for owner in GENERATORS[:3]:
        add(owner, STATIONS[owner], "ST", 250, draw.uniform(420, 520))
    for owner in GENERATORS:
        add(owner, "Paya Lebar", "OCGT", 100, draw.uniform(550, 900))
    for node in ("Tuas", "Tuas South", "Tuas South", "Sembawang", "Kranji"):
        add(WASTE_OPERATOR, node, "WTE", draw.choice((40, 50, 60)), 0)
    for node in ("Banyan", "Sakra", "Bukom", "Jurong Island", "Pioneer") * 2:
        add(REFINER, node, "COGEN", draw.choice((40, 50, 60)), draw.uniform(115, 160))
    add(IMPORTER, "Sembawang", "IMPORT", 100, 105)
    return fleet


def on_standby(fleet: list[Plant], peak_mw: float) -> set[str]:
    """The combined-cycle units that stay cold, as the day's peak does not need them."""
    needed_mw = peak_mw + 850  # reserve, regulation, losses and a margin
    needed_mw -= sum(
        plant.capacity_mw for plant in fleet if plant.technology in ("WTE", "COGEN", "IMPORT")
    )
    cold = set()
    for plant in fleet:
        if plant.technology == "CCGT":
            if needed_mw <= 0:
                cold.add(plant.facility)
            needed_mw -= plant.capacity_mw
    return cold
