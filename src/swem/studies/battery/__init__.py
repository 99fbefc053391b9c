"""What a battery would have earned at EMC's prices, three ways."""

from swem.studies.battery.valuation import value_battery

__all__ = ["value_battery"]
