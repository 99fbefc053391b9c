"""Commands for a deployment: `broker`, `worker`, `migrate`, `admit`, `dagster` and `schema`."""

import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, KafkaOption, SolverOption
from swem.cli.output import print_json, print_note, print_table, print_text, progress_bar

if TYPE_CHECKING:
    from openswem.streams.kafka.cluster import Cluster
    from openswem.streams.kafka.topics import Topics

app = typer.Typer()


@app.command()
def broker(
    data: DataOption = DEFAULT_DATA,
    port: Annotated[int, typer.Option(min=1, max=65_535, help="The port to listen on.")] = 9092,
) -> None:
    """Run a single-node Apache Kafka on 127.0.0.1 until stopped. Its log is in DIR/kafka."""
    from openswem.streams.kafka.broker.local_broker import Broker

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(data / "kafka", port) as running:
            print(f"Apache Kafka is listening on {running.address}. Ctrl-C stops it.", flush=True)
            while running.is_running:
                time.sleep(0.5)
            raise CannotProceed(f"Kafka stopped: see {running.folder / 'broker.log'}")
    except KeyboardInterrupt:
        print_note("Kafka has stopped.")


@app.command()
def worker(
    role: Annotated[
        Literal["market", "clearing"],
        typer.Argument(help="Run one market worker, and as many clearing workers as you like."),
    ],
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
    heartbeat: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A file to touch while the worker is healthy."),
    ] = None,
    solvers: Annotated[
        int, typer.Option(min=1, max=64, help="How many periods a clearing worker solves at once.")
    ] = 1,
    solver: SolverOption = None,
) -> None:
    """Run a Faust worker until it is stopped. It waits through a broker outage."""
    from openswem.streams.drivers import remembered_kafka
    from openswem.streams.kafka.replica import LOCAL
    from openswem.streams.kafka.workers.worker_config import WorkerConfig
    from openswem.streams.kafka.workers.worker_process import run_worker
    from openswem.streams.solver_pool import resolve_solver

    solver = resolve_solver(solver) if role == "clearing" else None
    cluster, topics = _running_market(data, kafka)
    print_note(f"Starting a {role} worker for the market {topics.market} on {cluster.address}")
    where = str(data), cluster.address, topics.market, remembered_kafka(data) == LOCAL
    run_worker(
        WorkerConfig(role, *where, solvers, str(heartbeat) if heartbeat else None, solver=solver)
    )


@app.command()
def migrate(data: DataOption = DEFAULT_DATA, kafka: KafkaOption = None) -> None:
    """Move the directory's journal to Kafka. Stop everything that writes to it first."""
    from openswem.streams.kafka.clients import migration

    if kafka is None:
        raise BadInput("name the broker to move it to: --kafka HOST:PORT, or --kafka local")
    with progress_bar("Copying") as progress:
        market = migration.migrate(data, kafka, progress)
    print_text(f"{data} now runs on Kafka, as the market {market}.")


@app.command()
def admit(
    participant: Annotated[str, typer.Argument(help="The participant's id in the market.")],
    user: Annotated[str | None, typer.Option(help="The Kafka user to grant access to.")] = None,
    revoke: Annotated[
        bool, typer.Option("--revoke", help="Revoke the access of --user, or else of every user.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    kafka: KafkaOption = None,
) -> None:
    """Give a participant Kafka topics of its own, on which it can act only as itself."""
    from openswem.streams.drivers import read_latest
    from openswem.streams.kafka.clients import access
    from swem.readers.tables.text import did_you_mean

    if revoke:
        users = access.revoke(*_running_market(data, kafka), participant, user)
        print_text(f"{', '.join(users)} can no longer act as {participant}. Its topics are kept.")
        return
    rows = [
        (f"groups {each.name}*" if each.is_group else each.name, each.operation.lower())
        for each in access.admit(*_running_market(data, kafka), participant, user)
    ]
    print_table(None, ["Topic", "Right"], rows)
    with read_latest(data) as journal, journal.current() as state:
        if participant not in (known := state.standing.participants):
            print_note(f"{participant} is not registered yet{did_you_mean(participant, known)}.")


@app.command()
def dagster(
    data: DataOption = DEFAULT_DATA,
    host: Annotated[
        str,
        typer.Option(help="The address to listen on. The UI has no sign-in, so keep it private."),
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65_535, help="The port to listen on.")] = 3000,
) -> None:
    """Run Dagster's daemon and web server, with the schedules and the sensor on."""
    from openswem.pipelines.deployment import become_supervisor
    from openswem.pipelines.run_history import open_instance
    from swem.operating.warehouse import load_warehouse

    load_warehouse(data)
    open_instance(data).dispose()
    become_supervisor(data, host, port)


@app.command()
def schema(
    record: Annotated[
        Literal["event", "output", "case"], typer.Argument(help="The kind of record.")
    ],
) -> None:
    """Print the JSON Schema of an event, an output or a case file."""
    import msgspec

    from openswem.engine.case import Case
    from openswem.market.events.envelope import Event
    from openswem.market.outputs import Output

    print_json(msgspec.json.schema({"event": Event, "output": Output, "case": Case}[record]))


def _running_market(data: Path, kafka: str | None) -> "tuple[Cluster, Topics]":
    """Link the data directory to its Kafka market, and return the running cluster and topics."""
    from openswem.streams.drivers import remembered_kafka
    from openswem.streams.journal.recorder import Recorder
    from openswem.streams.kafka.clients.services import Services
    from openswem.streams.kafka.replica import join_market

    kafka = kafka or remembered_kafka(data)
    if kafka is None:
        raise BadInput("name the broker: --kafka HOST:PORT")
    with Recorder(data) as recorder:
        topics = join_market(recorder, kafka)
    if cluster := Services(data, kafka, topics).running_cluster():
        return cluster, topics
    raise CannotProceed(f"no Kafka broker answers at {kafka}: `swem broker` starts one")
