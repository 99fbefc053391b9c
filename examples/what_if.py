"""Who gains if two large units trip in the early afternoon? Run `swem demo` first."""

from pathlib import Path

import swem

changes = Path(__file__).parent / "studies" / "whatif.json"

answer = swem.what_if(changes, data="swem-data", period=25, to_period=32)
print(answer.prices.filter(measure="usep"))
print(answer.accounts)
answer.report().write_html("what-if.html")
