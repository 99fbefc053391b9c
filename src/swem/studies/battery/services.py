"""The reserve and regulation that a battery can sell beside a given energy schedule."""

from itertools import permutations

import numpy as np

from swem.studies.battery.asset import SERVICES, Battery
from swem.studies.published import Floats

_ORDERS = np.array(list(permutations(range(len(SERVICES)))))


def mixes(battery: Battery, energy_mw: Floats, stored_mwh: Floats, sold: Floats) -> Floats:
    """For each order of the services, the MW of each when they are filled in that order.

    `sold` is 1 for each service that has a price. The last two axes are the order and the service.
    """
    limits = battery.limits
    used = [np.maximum(energy_mw, 0), np.maximum(-energy_mw, 0), stored_mwh]
    slack = limits[:, -1] - np.stack(np.broadcast_arrays(*used), axis=-1) @ limits[:, :3].T
    slack = slack[..., None, :]
    mw = np.zeros((*slack.shape[:-2], *_ORDERS.shape))
    for services in _ORDERS.T:
        takes = limits[:, 3 + services].T
        room = np.where(takes > 0, slack / np.where(takes > 0, takes, 1), np.inf).min(axis=-1)
        filled = room.clip(0, battery.most_services_mw[services]) * sold[services]
        mw[..., np.arange(len(_ORDERS)), services] = filled
        slack = slack - filled[..., None] * takes
    return mw
