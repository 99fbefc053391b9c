"""How close does a published offer stack, cleared on one bus, come to the published price?"""

from pathlib import Path

import swem

folder = Path(__file__).parent / "emc"

cleared = swem.clear_stack([folder / "stacks-synthetic.csv", folder / "usep-synthetic.csv"])
print(cleared.periods.select("period", "demand_mw", "price", "published_usep"))
cleared.report().write_html("offer-stack.html")
