"""Small MATPOWER files, written briefly."""

from pathlib import Path

import pytest

from openswem.engine.clearing import clear
from openswem.faults import BadInput
from swem.readers.case_files import read_case
from swem.readers.files import Upload

THREE_BUS = Path(__file__).parents[2] / "examples" / "three-bus.m"


def bus(number, load=0, kind=1, shunt=0):
    return f"{number} {kind} {load} 0 {shunt} 0 1 1 0 230 1 1.1 0.9"


def gen(at, most=200, least=0, status=1):
    return f"{at} 0 0 0 0 1 100 {status} {most} {least}"


def branch(start, end, x=0.1, r=0, rate=0, tap=0, shift=0, status=1, angle=360):
    return f"{start} {end} {r} {x} 0 {rate} 0 0 {tap} {shift} {status} {-angle} {angle}"


def linear(price, constant=0):
    return f"2 0 0 2 {price} {constant}"


def matpower(buses, gens, costs, branches=(), base=100, more=""):
    parts = {"bus": buses, "gen": gens, "gencost": costs, "branch": branches}
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in parts.items())
    return Upload("case.m", f"mpc.baseMVA = {base};\n{text}{more}".encode())


def cleared(*arguments, dc_model="matpower", **options):
    return clear(read_case(matpower(*arguments, **options), dc_model))


def faults(source):
    with pytest.raises(BadInput) as refused:
        read_case(source)
    return [fault.partition(": ")[2] for fault in refused.value.faults]


def three_bus(more="", old="", new=""):
    return Upload("case.m", (THREE_BUS.read_text().replace(old, new) + more).encode())
