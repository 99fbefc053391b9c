"""Where do someone else's figures differ from our statement? Run `swem demo` first."""

from pathlib import Path

import swem

theirs = Path(__file__).parent / "their-statement.csv"

checked = swem.check_statement("DURIAN", theirs, data="swem-data")
print(checked.differences)
checked.report().write_html("statement-check.html")
