"""Types and bounds. A file's decoder enforces them, but nothing does for a case built in Python."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from openswem.decoding.diagnosis import faults_in_value
from openswem.engine.case import Case


def value_faults(case: Case) -> list[str]:
    try:
        plain = msgspec.to_builtins(case, enc_hook=_plain_number)
    except (TypeError, RecursionError) as error:
        return [f"the case holds a value that a case file cannot: {error}"]
    try:
        sound = msgspec.convert(plain, Case)
    except (msgspec.ValidationError, UnicodeError) as error:
        return faults_in_value(plain, Case) or [str(error)]
    return [] if sound == case else list(_lookalikes(case, sound, "case"))


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(type(value).__name__)


def _lookalikes(given: Any, sound: Any, path: str) -> Iterator[str]:
    """Values that would be right in a file but are not in Python, such as a dict for a Block."""
    if isinstance(sound, msgspec.Struct) and type(given) is type(sound):
        for field in sound.__struct_fields__:
            yield from _lookalikes(getattr(given, field), getattr(sound, field), f"{path}.{field}")
    elif isinstance(sound, tuple) and isinstance(given, tuple | list):
        for index, pair in enumerate(zip(given, sound, strict=True)):
            yield from _lookalikes(*pair, f"{path}[{index}]")
    elif isinstance(sound, dict) and isinstance(given, dict) and given.keys() == sound.keys():
        for key in sound:
            yield from _lookalikes(given[key], sound[key], f"{path}.{key}")
    elif given != sound:
        yield f"{path}: expected a {type(sound).__name__}, not a {type(given).__name__}"
