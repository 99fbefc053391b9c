"""Values a battery at EMC's prices, under three ways of trading.

`asset` describes the battery, and `valuation` runs the study. The three ways are in `foresight`,
`forecast_trading` and `in_market`. docs/battery.md describes them.
"""

from swem.studies.battery.valuation import value_battery

__all__ = ["value_battery"]
