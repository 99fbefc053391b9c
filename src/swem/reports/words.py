"""Phrases that several reports and messages share."""

from collections.abc import Sequence

MAX_NAMED = 8


def join_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more


def hours_in_words(hours: float) -> str:
    return f"{hours:,g} hour{'s' * (hours != 1)}"


def service_in_words(service: str) -> str:
    """`reserve:primary` is `primary reserve`."""
    product, _, reserve_class = service.partition(":")
    return f"{reserve_class} {product}".strip()


def offer_in_words(service: str) -> str:
    return "bid" if service == "bid" else f"{service_in_words(service)} offer"
