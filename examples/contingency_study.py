"""Is reserve for a pair of co-dependent units worth its cost? Run `swem demo` first."""

from pathlib import Path

import swem

settings = Path(__file__).parent / "studies" / "contingency.json"

study = swem.contingency_study(settings, data="swem-data", period=27, to_period=30)
print(study.summary)
print(study.prices.filter(measure="usep"))
study.report().write_html("contingency.html")
