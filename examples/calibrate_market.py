"""How would more or less supply have moved prices? `swem simulate real` runs the scenarios."""

from pathlib import Path

import swem

market = swem.calibrate_market(Path(__file__).parent / "fortnight" / "usep-synthetic.csv")
print(market.report().summary[0])
print(market.slopes.filter(market.slopes["added_mw"].is_in([-600.0, 0.0, 600.0])))
if not Path("real").exists():  # an existing folder is never overwritten
    market.write("real")
