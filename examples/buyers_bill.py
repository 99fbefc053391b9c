"""What would a bakery have paid at the wholesale price, compared with a time-of-use tariff?"""

from pathlib import Path

import swem

HERE = Path(__file__).parent

tariff = swem.Tariff("28 cents/kWh", off_peak="17 cents/kWh", peak_hours="07:00-23:00")
bill = swem.bill(HERE / "consumer.csv", HERE / "emc" / "wep-synthetic.csv", tariff=tariff)
print(bill)
print(bill.components)
print(bill.dearest)
bill.report().write_html("bill.html")
