"""Tries inputs that are past the limits, in a process whose memory and CPU time are capped.

Run as `python -m tests.fuzz.oversized FOLDER`. Prints each refusal; dies if a cap is reached.
"""

import io
import json
import os
import resource
import sys
import zipfile
from pathlib import Path

import xlsxwriter

from openswem.decoding import decode_json
from openswem.faults import BadInput
from openswem.market.events.envelope import MAX_EVENT_BYTES, Event
from openswem.warehouse.emc_store import USEP
from swem.readers.case_files import read_case
from swem.readers.emc.merging import read_or_load_imported
from swem.readers.files import Upload
from swem.readers.meter_files import read_meters
from swem.readers.offer_files import read_offers
from tests.readers.workbooks import zipped

MEMORY_BYTES = 700_000_000
CPU_SECONDS = 90
HEADER = b"date,period,usep\n"


def event(data):
    decode_json(data, Event, max_bytes=MAX_EVENT_BYTES)


def prices(source):
    read_or_load_imported(
        Upload("f", source) if isinstance(source, bytes) else source, None, [USEP], None
    )


def sparse_file(folder):
    (path := Path(folder, "huge.csv")).touch()
    os.truncate(path, 10**10)
    return path


def zip_bomb(declared=None):
    with zipfile.ZipFile(
        buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as bomb:
        with bomb.open("a.csv", "w") as member:
            for _ in range(101):
                member.write(b"0" * 10**6)
        if declared:
            bomb.filelist[0].file_size = declared
    return buffer.getvalue()


def far_cornered_workbook():
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    return buffer.getvalue()


def attempts(folder):
    offers = "".join(f"G{n},energy,all,1,1,1\n" for n in range(20_001))
    offers = f"facility,product,weekdays,periods,price_1,mw_1\n{offers}".encode()
    wide = f"date,{','.join(map(str, range(1, 289)))}\n".encode() + (b"1," * 288 + b"1\n") * 17_400
    return {
        "event size": lambda: event(b" " * (MAX_EVENT_BYTES + 1)),
        "event depth": lambda: event(b'{"a":' * 10**6),
        "event faults": lambda: event(
            json.dumps(dict.fromkeys(map(str, range(500_000)), 0)).encode()
        ),
        "case size": lambda: read_case(sparse_file(folder)),
        "case depth": lambda: read_case(Upload("f", b"[" * 40_000_000)),
        "case values": lambda: read_case(Upload("f", b"[" + b"{}," * 16_000_000 + b"{}]")),
        "endless file": lambda: read_case("/dev/zero"),
        "matpower rows": lambda: read_case(Upload("f.m", b"mpc.bus = [" + b"1 1 1 1 1;" * 500_001)),
        "matpower columns": lambda: read_case(
            Upload("f.m", b"mpc.bus = [" + b"1 " * 20_000_000 + b"]")
        ),
        "table size": lambda: prices(sparse_file(folder)),
        "table lines": lambda: prices(HEADER + b"\n" * 50_000_000),
        "table width": lambda: prices(HEADER + b"," * 50_000_000),
        "table quote": lambda: prices(HEADER + b'"' + b"aaaaaaaaaaaaaaaaaaa\n" * 2_000_000),
        "table faults": lambda: prices(HEADER + b"x\n" * 2_000_000),
        "table intervals": lambda: read_meters(Upload("f", wide)),
        "offers": lambda: read_offers(Upload("f", offers)),
        "zip bomb": lambda: prices(zip_bomb()),
        "zip that lies": lambda: prices(zip_bomb(declared=100)),
        "zip members": lambda: prices(zipped({f"{n}.csv": "" for n in range(2_001)})),
        "zip in zip": lambda: prices(zipped({"a.zip": zipped({"a.csv": HEADER})})),
        "workbook cells": lambda: prices(far_cornered_workbook()),
    }


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    for name, attempt in attempts(sys.argv[1]).items():
        try:
            attempt()
        except BadInput as error:
            print(f"{name}\t{error.faults[0]} ... {error.faults[-1]}", flush=True)
