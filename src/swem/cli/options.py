"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA = Path("swem-data")

DataOption = Annotated[
    Path,
    typer.Option(
        "--data",
        envvar="SWEM_DATA",
        metavar="DIR",
        file_okay=False,
        help="The market's data directory.",
    ),
]
KafkaOption = Annotated[
    str | None,
    typer.Option(
        "--kafka",
        envvar="SWEM_KAFKA",
        metavar="HOST:PORT|local",
        help="Use Apache Kafka: a broker's address, or 'local' to start one.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
