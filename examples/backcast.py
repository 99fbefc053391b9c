"""How well do earlier days' offer curves explain USEP, and what do they predict for tomorrow?"""

from pathlib import Path

import swem

folder = Path(__file__).parent

found = swem.backcast(
    folder / "fortnight" / "usep-synthetic.csv", demand=folder / "demand-forecast.csv"
)
print(found.errors.select("month", "error", "vs_yesterday", "coverage"))
print(found.predicted)
found.report().write_html("backcast.html")
