"""Small market folders whose results can be worked by hand."""

UNITS = """facility,participant,capacity_mw,price
TEAK-1,TEAK,100,20
PINE-1,PINE,200,50
"""
DAY = "2026-03-02"


def demand(*mw, day=DAY, first=1):
    rows = "".join(f"{day},{number},{each}\n" for number, each in enumerate(mw, first))
    return "date,period,demand_mw\n" + rows


def market(**tables):
    """TEAK has 100 MW at $20 and PINE 200 MW at $50, for 80, 150 and 250 MW of load."""
    tables = {"units": UNITS, "demand": demand(80, 150, 250)} | tables
    return {
        name.replace("__", ".") if "__" in name else f"{name}.csv": text
        for name, text in tables.items()
        if text is not None
    }


def written(folder, tables):
    for name, text in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def useps(done):
    return [float(each) for each in done.prices["usep"]]


def schedule(done, facility, service="energy"):
    return done.dispatch.filter(facility=facility, service=service)["mw"].to_list()


def paid(done, account, charge=None):
    rows = done.money.filter(account=account, **({"charge": charge} if charge else {}))
    return float(rows["amount"].sum())
