"""Every command, by what its user is doing. Help is drawn from here, so that it imports nothing."""

from typing import NamedTuple


class Listed(NamedTuple):
    module: str  # of swem.cli.commands
    summary: str
    example: str  # what follows `swem NAME`


# The examples under Start follow on from `swem init`, and the others from `swem demo`.
_PEAK = "--date 2026-03-02 --period 39"
_PERIOD = "--date 2025-07-02 --period 34"
CATALOGUE = {
    "Start": {
        "init": Listed("folders", "Write a market folder to start from.", "my-market"),
        "simulate": Listed("folders", "Run a folder from offers to statements.", "my-market"),
        "explain": Listed("clear", "Say why a period's price was what it was.", _PEAK),
        "sql": Listed("sql", "Query prices, dispatch and money.", '"SELECT usep FROM prices"'),
        "serve": Listed("serve", "Open the console and the HTTP API.", "--port 8000"),
        "check": Listed("folders", "Name every fault and doubt in a folder.", "my-market"),
        "demo": Listed("demo", "Run a synthetic market of 50 units.", "--scenario price-spike"),
    },
    "Study": {
        "whatif": Listed("studies", "Run periods again with changes.", "changes.json --period 28"),
        "clear": Listed("clear", "Clear one period from a case or MATPOWER file.", "case.m"),
        "statement": Listed("statement", "Print or check a statement.", "KOPI --date 2025-07-02"),
        "offers": Listed("history", "Show a period's valid offers and bids.", _PERIOD),
        "export": Listed("sql", "Write every view to a file for other tools.", "market.duckdb"),
        "export-case": Listed("history", "Write the exact case that a run cleared.", _PERIOD),
        "contingency": Listed("studies", "Weigh reserve for units that fail as one.", "pair.json"),
        "demand-response": Listed("studies", "Value load bids.", "--date 2025-07-02"),
        "market-power": Listed("market_power", "Screen owners for market power.", "--json"),
        "runway": Listed("settlement", "Share out the cost of reserve.", "runway.json"),
    },
    "EMC's data": {
        "tidy": Listed("emc", "Make clean tables of EMC's downloads.", "USEP_*.csv --csv tidy"),
        "backcast": Listed("emc_studies", "Model and predict USEP from demand.", "USEP_*.csv"),
        "bill": Listed("bill", "Price a buyer's readings.", "meters.csv WEP_*.csv --tariff 250"),
        "battery": Listed(
            "battery", "Value a battery.", "USEP_*.csv --mw 100 --mwh 200 --efficiency 0.88"
        ),
        "trip": Listed(
            "emc_studies",
            "Estimate what a unit's trip does to USEP.",
            f"USEP_*.csv {_PERIOD} --mw 300",
        ),
        "tpc": Listed("emc_studies", "Replay the temporary price cap.", "USEP_*.csv --cap 400"),
        "stack": Listed("emc_studies", "Clear published offer stacks.", "Stacks.csv USEP_*.csv"),
        "import": Listed("emc", "Load EMC's downloads into the warehouse.", "downloads"),
    },
    "Operate": {
        "open": Listed(
            "folders", "Open a folder's market, to step or run.", "my-market --data live"
        ),
        "step": Listed("folders", "Trade the next periods of an opened market.", "--data live"),
        "run": Listed("run", "Keep a market's clock, and clear its runs.", "--speed 60"),
        "submit": Listed("submit", "Submit offers and bids.", "offers.csv --check"),
        "meters": Listed("submit", "Send meter readings.", "meters.csv"),
        "send": Listed(
            "submit", "Send events, or demand, outages or availability.", "events.jsonl"
        ),
        "missing-offers": Listed("history", "List standing offers that are owed.", "--json"),
        "settle": Listed("settlement", "Settle and publish what is due.", "--date 2025-07-02"),
        "audit": Listed("audit", "Rebuild and re-clear everything, and compare.", "--json"),
        "restate": Listed("restate", "Redo an earlier release's results.", "--date 2025-07-02"),
        "backup": Listed("backup", "Save a market in one file.", "market.zip"),
        "restore": Listed("backup", "Unpack a backup.", "market.zip --data restored"),
    },
    "Deploy": {
        "token": Listed("token", "Issue, list and revoke the console's tokens.", "list"),
        "broker": Listed("kafka", "Run a single-node Apache Kafka.", "--port 9092"),
        "worker": Listed("kafka", "Run a Faust worker.", "clearing --kafka localhost:9092"),
        "migrate": Listed("kafka", "Move a market's journal to Kafka.", "--kafka localhost:9092"),
        "admit": Listed("kafka", "Give a participant its own topics.", "DURIAN --user durian"),
        "dagster": Listed("settlement", "Open Dagster's UI and its schedules.", "--port 3000"),
        "schema": Listed("schema", "Print the JSON Schema of events, outputs or cases.", "event"),
    },
}
