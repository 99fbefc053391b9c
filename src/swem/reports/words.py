"""Wording that reports and messages share: lists, durations, column headings and abbreviations."""

import re
from collections.abc import Sequence

MAX_NAMED = 8
ABBREVIATIONS = {
    "USEP": "Uniform Singapore Energy Price: the load-weighted mean of the nodal prices, which"
    " load pays for energy",
    "RUSEP": "Reference USEP: what the USEP would be without the temporary price cap",
    "CUSEP": "Counterfactual USEP: what the USEP would be if no load were curtailed",
    "MEP": "Market energy price: the nodal price that a facility is paid",
    "WEP": "Wholesale electricity price: the USEP with every uplift and fee that load pays",
    "LCP": "Load curtailment price, which is paid for demand response",
    "MRP": "Market reserve price",
    "MFP": "Market regulation price",
    "TPC": "Temporary price cap",
    "MAP": "Moving average price: the mean RUSEP over the last 24 hours",
    "MAPT": "Moving average price threshold, above which the temporary price cap starts",
    "AFP": "Allocated regulation price: the cost of regulation for each MWh that bears it",
    "HEUR": "Hourly energy uplift rebate",
    "HLCU": "Hourly load curtailment uplift",
    "HEUC": "Hourly energy uplift charge",
    "MEUC": "Monthly energy uplift charge",
    "IEQ": "Injection energy quantity: metered generation",
    "WEQ": "Withdrawal energy quantity: metered consumption",
    "RSI": "Residual supply index: the other owners' available capacity divided by demand",
    "HHI": "Herfindahl-Hirschman index of concentration, from 0 to 10,000",
    "VoLL": "Value of lost load",
    "PSO": "Power system operator",
    "EMC": "Energy Market Company, which operates the real market",
}
_SPELLED = {name.lower(): name for name in ABBREVIATIONS if name != "MAP"} | {
    "co2": "CO2",
    "mw": "MW",
    "mwh": "MWh",
    "p5": "5th percentile",
    "p10": "10th percentile",
    "p90": "90th percentile",
    "p95": "95th percentile",
}
_UNIT_SUFFIXES = {"mw": "MW", "mwh": "MWh", "t": "t", "percent": "%"}
_IN_DOLLARS = ("revenue", "cost", "profit", "rent", "amount", "total_cost", "congestion_rent")


def join_names(names: Sequence[str]) -> str:
    """Join names with commas, and count those beyond the first few."""
    more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more


def hours_in_words(hours: float) -> str:
    return f"{hours:,g} hour{'s' * (hours != 1)}"


def service_in_words(service: str) -> str:
    """Turn a service's code, such as `reserve:primary`, into words: "primary reserve"."""
    product, _, reserve_class = service.partition(":")
    return f"{reserve_class} {product}".strip()


def offer_in_words(service: str) -> str:
    return "bid" if service == "bid" else f"{service_in_words(service)} offer"


def dollars_in_words(amount: float) -> str:
    """Round an amount for a headline, such as "$12.3 million" or "-$4,500"."""
    sign, size = "-" * (round(amount) < 0), abs(amount)
    for scale, name in (1e9, "billion"), (1e6, "million"):
        if size >= scale:
            return f"{sign}${size / scale:,.{2 if size < 10 * scale else 1}f} {name}"
    return f"{sign}${size:,.0f}"


def column_heading(column: str) -> str:
    """Turn a column's name, such as `peak_demand_mw`, into a heading: "Peak demand (MW)"."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", column):
        return column  # It is a user's own name, such as a scenario's.
    words, unit = column.split("_"), ""
    if len(words) > 1 and words[-1] in _UNIT_SUFFIXES and words[-2] != "per":
        unit = _UNIT_SUFFIXES[words.pop()]
    elif words[-1] in ("usep", "rusep", "cusep", "mep", "wep") or column == "capture_price":
        unit = "$/MWh"
    elif column in (*_IN_DOLLARS, "paid_by_load"):
        unit = "$"
    heading = " ".join(_SPELLED.get(word, word) for word in words)
    return heading[0].upper() + heading[1:] + (f" ({unit})" if unit else "")


def abbreviations_in(text: str) -> dict[str, str]:
    """Return the meaning of each of the market's abbreviations that the text uses."""
    used = {word.removesuffix("s") for word in re.findall(r"\w+", text)}
    return {name: meaning for name, meaning in ABBREVIATIONS.items() if name in used}
