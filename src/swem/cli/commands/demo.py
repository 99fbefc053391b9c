"""`swem demo`."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from openswem.faults import BadInput
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, KafkaOption, day_option
from swem.cli.output import print_json, print_note, progress_bar

app = typer.Typer()
USUAL_DAY = date(2025, 7, 2)
MOST_DEMAND_MW = 100_000


@app.command()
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
    seed: Annotated[int, typer.Option(help="Draws the fleet, its offers and the weather.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Run a synthetic market from offers to settlement."""
    from swem.console.tokens import operator_sign_in_link
    from swem.demo import running, summary
    from swem.demo.scenarios import SCENARIOS
    from swem.demo.world import World
    from swem.operating.warehouse import settle

    world = World(SCENARIOS[scenario], day or USUAL_DAY, seed, _demand_mw(demand, day))
    if earlier := running.prepare(data, world, kafka):
        print_note(f"{data} held another demo, which is now in {earlier}")
    with progress_bar("Trading ") as progress:
        running.trade(data, world, kafka, progress)
    with progress_bar("Settling") as progress:
        settle(data, progress=progress)
    found, sign_in = summary.figures(data), operator_sign_in_link(data, "demo")
    if as_json:
        print_json(found | {"sign_in": sign_in})
    else:
        summary.print_summary(found, world, demand.name if demand else "synthetic", sign_in)


def _demand_mw(path: Path | None, day: date | None) -> list[float] | None:
    from swem.readers.emc import read_demand

    if path is None:
        return None
    if day is None:
        raise BadInput("--demand needs --date, the day to take from the file")
    demand = read_demand(path, day)
    if faults := [
        f"{path}: {day} period {number}: a demand of {mw} MW is outside 1 to {MOST_DEMAND_MW:,}"
        for number, mw in enumerate(demand, 1)
        if not 1 <= mw <= MOST_DEMAND_MW
    ]:
        raise BadInput(faults)
    return [float(mw) for mw in demand]
