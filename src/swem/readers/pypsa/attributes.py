"""Facts about PyPSA 1.4's attributes.

This module lists their defaults, and says which are results and which cannot affect dispatch.
`export` uses it to decide whether an unused attribute is worth reporting.
"""

import re
from math import inf, nan

# The components that hold a network's data, by the names of their files.
COMPONENTS = (
    *("buses", "carriers", "generators", "loads", "lines", "transformers", "links", "stores"),
    *("storage_units", "processes", "shunt_impedances", "global_constraints"),
    *("line_types", "transformer_types"),
)
# Files that describe the network as a whole, and hold no assets.
DESCRIPTIONS = (
    *("network", "snapshots", "investment_periods"),
    *("meta", "crs", "shapes", "sub_networks"),
)

_ONE = (
    *("v_nom", "v_mag_pu_set", "p_max_pu", "s_max_pu", "e_max_pu", "sign", "active", "weight"),
    *("efficiency", "efficiency_store", "efficiency_dispatch", "max_hours", "up_time_before"),
    *("num_parallel", "tap_ratio", "terrain_factor", "maintenance_pu", "maintenance_events"),
    "cyclic_delay",
)
_UNSET = (
    *("p_set", "p_init", "e_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"),
    *("p_nom_set", "s_nom_set", "e_nom_set", "overnight_cost", "discount_rate"),
    *("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"),
)
_UNLIMITED = (
    *("p_nom_max", "s_nom_max", "e_nom_max", "e_sum_max", "v_ang_max", "v_mag_pu_max"),
    *("lifetime", "max_growth"),
)
_DEFAULTS = {
    **dict.fromkeys(_ONE, 1.0),
    **dict.fromkeys(_UNSET, nan),
    **dict.fromkeys(_UNLIMITED, inf),
    **dict.fromkeys(("e_sum_min", "v_ang_min"), -inf),
}
_EXCEPTIONS = {
    ("loads", "sign"): -1.0,
    ("loads", "p_set"): 0.0,
    ("storage_units", "p_min_pu"): -1.0,
}
_RESULT = re.compile(
    r"[pqe]\d*|mu(_.*)?|.*_opt|[xrgb]_pu(_eff)?|v_mag_pu|v_ang|marginal_price|status|start_up"
    r"|shut_down|maintenance(_start)?|p_dispatch|p_store|state_of_charge|spill|sub_network"
    r"|generator|n_mod|loss"
)
# Attributes for maps and labels, for AC power flow, and for investment planning.
_IRRELEVANT = re.compile(
    r"[xygb]|location|unit|color|nice_name|carrier|type|length|terrain_factor|weight"
    r"|control|q_set|v_nom(_[01])?|v_mag_pu_.*|v_ang_min|model|tap_side|tap_position|num_parallel"
    r"|[pse]_nom_(min|max|mod|set)|(capital|overnight|fom)_cost|discount_rate|build_year|lifetime"
    r"|max_(relative_)?growth|.*_per_period"
)


def default_of(component: str, attribute: str) -> float:
    """Return PyPSA's default for an attribute. NaN means unset, and 1 also means True."""
    if re.fullmatch(r"efficiency\d+", attribute):  # a link's additional ports
        return 1.0
    return _EXCEPTIONS.get((component, attribute), _DEFAULTS.get(attribute, 0.0))


def is_result(attribute: str) -> bool:
    """Return whether the attribute is an output of PyPSA's solver."""
    return bool(_RESULT.fullmatch(attribute))


def is_irrelevant(attribute: str) -> bool:
    """Return whether ignoring the attribute leaves the dispatch of a fixed fleet unchanged."""
    return bool(_IRRELEVANT.fullmatch(attribute))
