"""Small files of our own in the layouts of EMC's downloads."""

from datetime import date, timedelta

from swem.readers.files import Upload

FIRST_DAY = date(2024, 5, 13)


def usep_file(rows, columns="USEP ($/MWh),DEMAND (MW)", start=0, first_day=FIRST_DAY):
    """One row of values a period, the first being `start` periods into the first day."""
    lines = [f"INFORMATION TYPE,DATE,PERIOD,{columns}"]
    for index, values in enumerate(rows, start):
        day = first_day + timedelta(index // 48)
        lines.append(f"USEP,{day:%d-%b-%Y},{index % 48 + 1},{values}")
    return Upload("usep.csv", "\n".join(lines).encode())


def stack_file(steps, title="Delayed Offer Stacks_Energy"):
    header = "Date,Period,Lowest to Highest Offer Price ($/MWh),"
    header += "Total Offer Capacity At Specified Offer Price (MW)"
    rows = [f"13-MAY-2024,{period},{price},{mw}" for period, price, mw in steps]
    return Upload("stack.csv", "\n".join([f"{title},,,", ",,,", header, *rows]).encode())
