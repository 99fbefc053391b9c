"""Import a folder of EMC's files, then study them without naming the files again."""

from pathlib import Path

import swem

imported = swem.import_emc(Path(__file__).parent / "emc", data="emc-data")
print(imported.files.select("kind", "first_date", "last_date", "rows"))
print(imported.gaps)

print(swem.clear_stack(data="emc-data", period=32).periods)
