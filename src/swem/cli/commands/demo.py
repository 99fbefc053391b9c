"""`swem demo`."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from swem.cli.option_groups import with_groups
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, KafkaOption, day_option
from swem.cli.output import print_text, progress_bar
from swem.cli.reporting import ReportOutput
from swem.readers.tables import Spelling

app = typer.Typer()


@app.command()
@with_groups
def demo(
    data: DataOption = DEFAULT_DATA,
    scenario: Annotated[
        Literal["normal", "price-spike"], typer.Option(help="A quiet day, or two troubled ones.")
    ] = "normal",
    demand: Annotated[
        Path | None, typer.Option(metavar="USEP.csv", help="Take the load from an EMC price file.")
    ] = None,
    day: Annotated[date | None, day_option("--date", "The trading day.")] = None,
    kafka: KafkaOption = None,
    seed: Annotated[int, typer.Option(help="Draws other offers and other load.")] = 1,
    as_json: JsonOption = False,
    *,
    spelling: Spelling,
) -> None:
    """Run a synthetic market from offers to settlement."""
    from swem.cli.simulation_output import show
    from swem.operating.warehouse import settle
    from swem.simulating.demo import load_demo
    from swem.simulating.simulation import run_simulation

    plan = load_demo(scenario, day, demand, seed, spelling)
    with progress_bar("Trading   ") as progress:
        done = run_simulation(plan, data, kafka, progress=progress, is_kept=True)
    with progress_bar("Publishing") as progress:
        settle(data, progress=progress)
    if not as_json:
        load = demand.name if demand else "synthetic"
        print_text(f"\nA synthetic market: 50 fictional units on 50 nodes. Load: {load}.")
    spike = ["swem demo --scenario price-spike --data spike-data"] * (scenario == "normal")
    show(done, ReportOutput(as_json), also_try=[*spike, "swem init my-market"])
