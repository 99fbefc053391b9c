"""Estimates how real prices would have changed, from a market calibrated to EMC's files.

`supply` fits the supply curves, and `folder_tables` turns them into a market folder. `outages`
models the effect of a trip, and `calibrated_market` is the public interface to all three.
"""

from swem.studies.calibration.calibrated_market import CalibratedMarket, calibrate_market

__all__ = ["CalibratedMarket", "calibrate_market"]
