"""The list of all commands, grouped by the user's task, each with a summary and an example.

`swem --help` is built from this list alone, so it does not need to import any command.
"""

from typing import NamedTuple


class CommandEntry(NamedTuple):
    module: str  # The module in `swem.cli.commands` that defines the command.
    summary: str
    example: str  # The arguments that follow `swem NAME`.


# The examples under Start follow on from `swem init`, and the others from `swem demo`.
_PEAK = "--date 2026-03-02 --period 39"
_PERIOD = "--date 2025-07-02 --period 34"
CATALOGUE = {
    "Start": {
        "init": CommandEntry("folders", "Write a market folder to start from.", "my-market"),
        "simulate": CommandEntry("folders", "Run a folder from offers to statements.", "my-market"),
        "explain": CommandEntry("clear", "Explain a period's price and dispatch.", _PEAK),
        "sql": CommandEntry(
            "settlement", "Query prices, dispatch and money.", '"SELECT usep FROM prices"'
        ),
        "serve": CommandEntry("serve", "Open the console and the HTTP API.", "--port 8000"),
        "check": CommandEntry("folders", "List a folder's errors and warnings.", "my-market"),
        "demo": CommandEntry(
            "folders", "Run a synthetic market of 50 units.", "--scenario price-spike"
        ),
    },
    "Study": {
        "whatif": CommandEntry(
            "studies", "Run periods again with changes.", "changes.json --period 28"
        ),
        "clear": CommandEntry("clear", "Clear one period from a case or MATPOWER file.", "case.m"),
        "statement": CommandEntry(
            "settlement", "Print or check a statement.", "KOPI --date 2025-07-02"
        ),
        "offers": CommandEntry("market", "Show a period's valid offers and bids.", _PERIOD),
        "export": CommandEntry(
            "settlement", "Write every view to a file for other tools.", "market.duckdb"
        ),
        "export-case": CommandEntry("market", "Write the exact case that a run cleared.", _PERIOD),
        "contingency": CommandEntry(
            "studies", "Value reserve for units that trip together.", "pair.json"
        ),
        "demand-response": CommandEntry("studies", "Value load bids.", "--date 2025-07-02"),
        "market-power": CommandEntry("studies", "Screen owners for market power.", "--json"),
        "runway": CommandEntry(
            "settlement", "Allocate the cost of reserve among units.", "runway.json"
        ),
    },
    "EMC's data": {
        "tidy": CommandEntry(
            "emc", "Make clean tables of EMC's downloads.", "USEP_*.csv --csv tidy"
        ),
        "backcast": CommandEntry("emc", "Model and predict USEP from demand.", "USEP_*.csv"),
        "bill": CommandEntry(
            "emc", "Price a consumer's meter readings.", "meters.csv WEP_*.csv --tariff 250"
        ),
        "battery": CommandEntry(
            "emc", "Value a battery.", "USEP_*.csv --mw 100 --mwh 200 --efficiency 0.88"
        ),
        "trip": CommandEntry(
            "emc",
            "Estimate what a unit's trip does to USEP.",
            f"USEP_*.csv {_PERIOD} --mw 300",
        ),
        "tpc": CommandEntry("emc", "Replay the temporary price cap.", "USEP_*.csv --cap 400"),
        "stack": CommandEntry("emc", "Clear published offer stacks.", "Stacks.csv USEP_*.csv"),
        "import": CommandEntry("emc", "Load EMC's downloads into the warehouse.", "downloads"),
    },
    "Operate": {
        "open": CommandEntry(
            "folders", "Open a folder's market, to step or run.", "my-market --data live"
        ),
        "step": CommandEntry(
            "folders", "Trade the next periods of an opened market.", "--data live"
        ),
        "run": CommandEntry("market", "Run a market's clock, and clear its periods.", "--speed 60"),
        "submit": CommandEntry("submit", "Submit offers and bids.", "offers.csv --check"),
        "meters": CommandEntry("submit", "Send meter readings.", "meters.csv"),
        "send": CommandEntry(
            "submit", "Send events, or demand, outages or availability.", "events.jsonl"
        ),
        "missing-offers": CommandEntry("market", "List missing standing offers.", "--json"),
        "settle": CommandEntry(
            "settlement", "Settle and publish what is due.", "--date 2025-07-02"
        ),
        "audit": CommandEntry(
            "recovery", "Rebuild and re-clear everything, and compare.", "--json"
        ),
        "restate": CommandEntry(
            "recovery", "Recompute an earlier release's results.", "--date 2025-07-02"
        ),
        "backup": CommandEntry("recovery", "Save a market in one file.", "market.zip"),
        "restore": CommandEntry(
            "recovery", "Restore a market from a backup.", "market.zip --data restored"
        ),
    },
    "Deploy": {
        "token": CommandEntry("token", "Issue, list and revoke the console's tokens.", "list"),
        "broker": CommandEntry("deployment", "Run a single-node Apache Kafka.", "--port 9092"),
        "worker": CommandEntry(
            "deployment", "Run a Faust worker.", "clearing --kafka localhost:9092"
        ),
        "migrate": CommandEntry(
            "deployment", "Move a market's journal to Kafka.", "--kafka localhost:9092"
        ),
        "admit": CommandEntry(
            "deployment", "Give a participant its own topics.", "DURIAN --user durian"
        ),
        "dagster": CommandEntry("deployment", "Run Dagster's UI and schedules.", "--port 3000"),
        "schema": CommandEntry(
            "deployment", "Print the JSON Schema of events, outputs or cases.", "event"
        ),
    },
}
