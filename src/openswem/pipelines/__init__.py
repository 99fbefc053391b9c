"""Dagster assets, checks, schedules and a sensor, as a thin layer over the warehouse.

Importing this package turns off Dagster's telemetry, before any module here can import Dagster.
"""

import os

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
