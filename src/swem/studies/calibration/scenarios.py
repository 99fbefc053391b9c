"""The questions that a calibrated market's folder comes with, as scenarios."""

from typing import Any

import numpy as np

from swem.studies.calibration.offers import PLANT, plant_mw, scale_of
from swem.studies.calibration.supply import Supply

_SOLAR_MW = 1_000
_BID_MW = 200
_NEW_PLANT_PERCENTILE = 5  # of RUSEP: an efficient unit runs in all but the cheapest periods
_BID_PERCENTILE = 95
_BID_MEDIANS = 2  # at most, lest a few spikes put the bid out of reach
_OTHER_CAP_SHARE = 2 / 3
_FIRST_CAP = 500.0  # $/MWh, about the threshold of July 2023


def scenarios(supply: Supply, thresholds: list[float]) -> dict[str, dict[str, Any]]:
    scale, mw = scale_of(supply), plant_mw(supply)
    solar_mw, bid_mw = (round(each * scale, 1) for each in (_SOLAR_MW, _BID_MW))
    cheap, dear = np.nanpercentile(supply.rusep, [_NEW_PLANT_PERCENTILE, _BID_PERCENTILE]).tolist()
    dear = min(dear, _BID_MEDIANS * float(np.nanmedian(supply.rusep)))
    plant = {"id": "NEW-PLANT", "energy": [{"price": round(cheap), "mw": mw}]}
    load = {"id": "NEW-BIDS", "bid": [{"price": max(round(dear), 1), "mw": bid_mw}]}
    cap = round(float(np.median(thresholds)) * _OTHER_CAP_SHARE) if thresholds else _FIRST_CAP
    return {
        f"{mw:g} MW more plant": {"new_generators": [plant]},
        f"{mw:g} MW less plant": {"facilities_out": [PLANT]},
        f"{solar_mw:g} MW more solar": {"solar_change_mw": solar_mw},
        f"{bid_mw:g} MW of demand bids": {"new_loads": [load]},
        f"A cap at {cap:g}": {"price_cap_threshold": cap},
    }
