"""What would a second hour of storage add to a 100 MW battery?"""

from pathlib import Path

import swem

prices = Path(__file__).parent / "fortnight" / "usep-synthetic.csv"

value = swem.value_battery(prices, mw=100, mwh=[100, 200], efficiency=0.88, wear_cost=20)
print(value.sizes)
value.report().write_html("battery.html")
