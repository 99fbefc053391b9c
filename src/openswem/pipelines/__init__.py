"""Thin Dagster assets, checks, schedules and a sensor over the warehouse."""

import os

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
