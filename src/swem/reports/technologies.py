"""The colour of each generation technology, and its place in a stacked chart.

A technology is free text in a user's file, so it is recognised by its words. Its colour depends on
its name alone, and is therefore the same in every chart of every run.
"""

import colorsys
import re
import zlib
from collections.abc import Iterable
from typing import NamedTuple

SHED_LOAD_COLOUR = "#e3001b"  # No technology is this red.


class _Family(NamedTuple):
    names: str  # a regular expression for the usual names, in lower case
    colour: str


_UNKNOWN = _Family("", "#9aa3ad")
_GAS = _Family("(natural |fossil )?gas|lng|ng", "#f0a35e")
_STEAM = _Family("steam( turbine)?|st", "#b08968")
_OIL = _Family("(heavy |fuel )*oil( st| steam)?|hfo", "#6b3fa0")
_WIND = _Family("(onshore )?wind( onshore)?|onwind", "#5bb8e8")
_SOLAR = _Family("solar( pv)?|pv|igs", "#f7ce1f")
# From the bottom of a stack to its top: baseload, mid-merit, peaking, variable, and storage.
_FAMILIES = (
    _Family("nuclear|uranium", "#c2569c"),
    _Family("geothermal", "#a8553a"),
    _Family("waste( to energy)?|wte|incinerat(or|ion)", "#8a9a3b"),
    _Family("bio(mass|gas|energy)?", "#3f8f4a"),
    _Family("lignite|brown coal", "#7a5230"),
    _Family("(hard |black )?coal", "#3a3a3c"),
    _Family("imports?|inter(connector|tie)", "#8d99d6"),
    _Family("co ?gen(eration)?|tri ?gen(eration)?|chp", "#a3611b"),
    _Family("ccgt( cogen trigen)?|(gas )?(cc|combined cycle)", "#f08a2c"),
    _GAS,
    _STEAM,
    _UNKNOWN,
    _Family("(gas )?(ocgt|gt|ct|open cycle|peaker)|gas turbine", "#f6c39a"),
    _OIL,
    _Family("diesel|distillate|oil (ct|gt)", "#a98bd0"),
    _Family("hydro(power)?|ror|run of river|reservoir", "#1f62b0"),
    _WIND,
    _Family("offshore wind|wind offshore|offwind", "#2a8fbd"),
    _SOLAR,
    _Family("(solar )?(rtpv|rooftop)( solar| pv)?", "#fbe68a"),
    _Family("(solar )?csp", "#d9a400"),
    _Family("pumped( hydro| storage)*|phs", "#2f7f86"),
    _Family("batter(y|ies)( storage)?|b?ess|storage", "#27b59b"),
    _Family("charging", "#93dccd"),
)
# These words also occur in the names of more specific technologies, such as "gas CT".
_GENERIC = (_OIL, _WIND, _SOLAR, _GAS, _STEAM)
_SHADES = (-0.17, -0.11, -0.06, 0.06, 0.11, 0.17)  # changes in lightness


def technology_colour(name: str) -> str:
    """Return a technology's colour as "#rrggbb".

    A usual name, such as "CCGT", has its family's colour. A name that only contains one, such as
    "New CCGT", has a shade of that colour. Any other name has a muted colour of its own.
    """
    words, family = _words(name), _family(name)
    checksum = zlib.crc32(words.encode())
    if family is _UNKNOWN:
        hue, lightness, saturation = checksum % 360 / 360, 0.45 + checksum // 360 % 4 / 14, 0.25
    elif re.fullmatch(family.names, words):
        return family.colour
    else:
        channels = (each / 255 for each in bytes.fromhex(family.colour[1:]))
        hue, lightness, saturation = colorsys.rgb_to_hls(*channels)
        lightness = min(0.9, max(0.08, lightness + _SHADES[checksum % len(_SHADES)]))
    shade = colorsys.hls_to_rgb(hue, lightness, saturation)
    return "#" + bytes(round(255 * each) for each in shade).hex()


def is_known_technology(name: str) -> bool:
    """Return whether a name contains that of a technology with a conventional colour."""
    return _family(name) is not _UNKNOWN


def baseload_first(names: Iterable[str]) -> list[str]:
    """Sort technologies into their stacking order, from the bottom of the stack to its top."""
    return sorted(names, key=lambda name: (_FAMILIES.index(_family(name)), name))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _family(name: str) -> _Family:
    """Return the family whose usual name is the longest part of this one."""
    words, found = _words(name), []
    for family in _FAMILIES:
        if family is _UNKNOWN:
            continue
        if re.fullmatch(family.names, words):
            return family
        if match := re.search(rf"\b(?:{family.names})\b", words):
            found.append(((family not in _GENERIC, len(match[0])), family))
    return max(found)[1] if found else _UNKNOWN
