"""What-ifs on the real market: supply curves calibrated to EMC's prices, and a model of trips."""

from swem.studies.calibration.calibrated_market import CalibratedMarket, calibrate_market

__all__ = ["CalibratedMarket", "calibrate_market"]
