"""A period's settlement prices (10.2.1), and the rounding of prices and quantities.

The engine works in floats. Here its prices become decimals, in whole cents.
"""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal
from functools import lru_cache

from openswem.engine.result import Result
from openswem.market.records import Record

CENT, TENTH = Decimal("0.01"), Decimal("0.1")


@lru_cache(maxsize=4_096, typed=True)  # most nodes share a price, and most periods their limits
def to_cents(price: float | Decimal) -> Decimal:
    """Round a price to the cent, with halves away from zero."""
    return Decimal(str(price)).quantize(CENT, ROUND_HALF_UP) + 0  # adding 0 drops a minus zero


@lru_cache(maxsize=16_384, typed=True)
def floor_to_tenth(mw: float | Decimal) -> Decimal:
    """Round down to a tenth of a MW, as offers require (5.2.5), ignoring floating-point error."""
    return Decimal(str(round(mw, 6))).quantize(TENTH, ROUND_FLOOR) + 0


def ceil_to_tenth(mw: float | Decimal) -> Decimal:
    """Round up to a tenth of a MW, ignoring floating-point error."""
    return Decimal(str(round(mw, 6))).quantize(TENTH, ROUND_CEILING) + 0


class Prices(Record, frozen=True, kw_only=True):
    """A period's settlement prices, in $/MWh."""

    usep: Decimal  # The uniform Singapore energy price, which load pays.
    rusep: Decimal  # The USEP that there would be without the temporary price cap.
    # The USEP that there would be if no load were curtailed. Null without curtailment.
    cusep: Decimal | None = None
    lcp: Decimal | None = None  # The load curtailment price. Null without curtailment.
    regulation: Decimal
    # The market energy price, by facility. A facility at a node that is cut off has none.
    mep: dict[str, Decimal]
    reserve: dict[str, Decimal]  # By class, for an offer that is in no reserve provider group.
    reserve_groups: dict[str, Decimal]  # By reserve provider group.

    @classmethod
    def of(cls, result: Result) -> "Prices":
        return cls(
            usep=to_cents(result.usep),
            rusep=to_cents(result.rusep),
            cusep=None if result.cusep is None else to_cents(result.cusep),
            lcp=None if result.lcp is None else to_cents(result.lcp),
            regulation=to_cents(result.regulation.price),
            mep={name: to_cents(price) for name, price in result.mep.items() if price is not None},
            reserve={name: to_cents(reserve.price) for name, reserve in result.reserve.items()},
            reserve_groups={
                group: to_cents(price)
                for reserve in result.reserve.values()
                for group, price in reserve.group_prices.items()
            },
        )
