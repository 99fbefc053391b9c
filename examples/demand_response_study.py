"""What would 100 MW more of load bids do on a tighter day? Run `swem demo` first."""

from pathlib import Path

import swem

more_bids = Path(__file__).parent / "studies" / "more-bids.json"

study = swem.demand_response_study(more_bids, data="swem-data", period=27, to_period=30)
print(study.periods.select("period", "usep_without", "usep_with", "lcp", "consumer_surplus"))
print(study.providers)
study.report().write_html("demand-response.html")
