"""The routes of the Build page, by which the operator turns a workbook into a market.

Each POST starts a job in the background and answers at once with the state of the build. Poll
`GET /build` until the job has ended. `swem.console.workshop` keeps that state.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from msgspec import Meta, Struct

from openswem.decoding import decode_json
from openswem.streams.backup import FEED_FILE
from swem.console.api.parameters import TableOptions
from swem.console.http.access import OPERATOR, Refusal
from swem.console.http.request_checks import MAX_BODY_BYTES, Body, UploadBody
from swem.console.http.responses import XLSX, attachment
from swem.console.http.routing import Routes
from swem.console.jobs import JobStatus
from swem.console.reading.served_market import DataDirectory, MaybeServed
from swem.console.workshop import RunMode, StoredWorkbook, Workshop
from swem.readers.files import Upload
from swem.simulating.changes import ScenarioChanges
from swem.simulating.running.data_directory import read_marker
from swem.simulating.staging import WorkbookCheck, why_not_replaceable
from swem.simulating.starters.template import Example, template_workbook

MAX_CHANGES = 50
ScenarioName = Annotated[str, Meta(min_length=1, max_length=60, pattern=r"^\S(.*\S)?$")]
routes = Routes("Build")


class NewScenario(Struct, forbid_unknown_fields=True):
    """A scenario to add to the workbook's own. docs/scenarios.md describes the changes."""

    name: ScenarioName
    changes: Annotated[list[ScenarioChanges], Meta(min_length=1, max_length=MAX_CHANGES)]


class AddedScenario(Struct):
    """A scenario that was added on the Build page."""

    name: str
    changes: list[dict[str, Any]]


class ScenarioChoice(Struct, forbid_unknown_fields=True):
    """Names a scenario that was added."""

    name: ScenarioName


class RunRequest(Struct, forbid_unknown_fields=True):
    """Says whether to simulate the workbook to its end, or to open it for a game."""

    mode: RunMode = "simulation"


class Build(Struct):
    """The uploaded workbook, what checking it found, and the latest job."""

    refusal: str | None
    replaces: list[str]
    workbook: StoredWorkbook | None
    check: WorkbookCheck | None
    scenarios: list[AddedScenario]
    job: JobStatus | None


async def _workshop(request: Request) -> Workshop:
    workshop: Workshop = request.app.state.services.workshop
    return workshop


TheWorkshop = Annotated[Workshop, Depends(_workshop)]


def _find_refusal(served: MaybeServed, data: DataDirectory) -> str | None:
    if reason := why_not_replaceable(data, served.market if served else None):
        return (
            f"Build never replaces the market in this data directory, as {reason}. To build a"
            " market, serve an empty directory."
        )
    return None


MaybeRefusal = Annotated[str | None, Depends(_find_refusal)]


def _usable_workshop(workshop: TheWorkshop, refusal: MaybeRefusal) -> Workshop:
    if refusal:
        raise Refusal(409, refusal)
    return workshop


Usable = Annotated[Workshop, Depends(_usable_workshop)]


@routes.get("/build", OPERATOR)
def build(workshop: TheWorkshop, data: DataDirectory, refusal: MaybeRefusal = None) -> Build:
    """The uploaded workbook, its errors by sheet and cell, and how far the latest job has got"""
    state = workshop.state()
    added = [AddedScenario(name, each) for name, each in state.scenarios.items()]
    replaces = list(_consequences(workshop, data))
    return Build(refusal, replaces, state.workbook, state.check, added, state.job)


@routes.get("/build/template", OPERATOR, cost="heavy", gives=XLSX)
def build_template(
    example: Annotated[
        Example, Query(description="Five units on one bus, or the demo with its network.")
    ] = "starter",
) -> Response:
    """A workbook that runs as it is, to fill in"""
    name = "market.xlsx" if example == "starter" else "demo-market.xlsx"
    return attachment(template_workbook(example), name, XLSX)


@routes.get("/build/workbook", OPERATOR, cost="heavy", gives="application/octet-stream")
def uploaded_workbook(workshop: TheWorkshop) -> Response:
    """The workbook that was uploaded last, as it was sent"""
    upload = workshop.workbook()
    return attachment(upload.data, upload.name, "application/octet-stream")


@routes.post("/build/workbook", OPERATOR, None, cost="heavy")
def upload_workbook(
    body: UploadBody,
    workshop: Usable,
    data: DataDirectory,
    options: TableOptions,
    name: Annotated[
        str, Query(min_length=1, max_length=255, description="The file's name, for messages.")
    ] = "market.xlsx",
) -> Build:
    """Uploads a workbook in place of the last one, and starts to check it

    Scenarios that were added are kept, and are checked against the new workbook.
    """
    workshop.upload(Upload(name, body), options)
    return build(workshop, data)


@routes.post("/build/scenarios", OPERATOR, NewScenario, cost="heavy")
def add_scenario(body: Body, workshop: Usable, data: DataDirectory) -> Build:
    """Starts to check a scenario, which is added if it has no errors"""
    scenario = decode_json(body, NewScenario, max_bytes=MAX_BODY_BYTES)
    as_written = decode_json(body, dict[str, Any], max_bytes=MAX_BODY_BYTES)["changes"]
    workshop.add_scenario(scenario.name, as_written)
    return build(workshop, data)


@routes.post("/build/remove-scenario", OPERATOR, ScenarioChoice, cost="heavy")
def remove_scenario(body: Body, workshop: Usable, data: DataDirectory) -> Build:
    """Removes a scenario that was added, and starts to check the workbook again"""
    workshop.remove_scenario(decode_json(body, ScenarioChoice, max_bytes=MAX_BODY_BYTES).name)
    return build(workshop, data)


@routes.post("/build/run", OPERATOR, RunRequest, cost="heavy")
def run_workbook(body: Body, workshop: Usable, data: DataDirectory) -> Build:
    """Starts to simulate the workbook, or to open it for a game

    The market that is being served is replaced only when the new one is ready.
    """
    workshop.run(decode_json(body, RunRequest, max_bytes=MAX_BODY_BYTES).mode)
    return build(workshop, data)


@routes.post("/build/cancel", OPERATOR, dict)
def cancel_build(workshop: TheWorkshop, data: DataDirectory) -> Build:
    """Cancels the check or the run in progress. Running again resumes a cancelled run"""
    workshop.cancel()
    return build(workshop, data)


def _consequences(workshop: Workshop, data: Path) -> Iterator[str]:
    """Yield what a run would replace or revoke. A rerun of the same simulation yields nothing."""
    is_game = (data / FEED_FILE).exists()
    if is_game:
        yield "The game that is open here ends. It is kept in the data directory, under earlier/."
    elif read_marker(data) and not workshop.holds_own_simulation():
        yield (
            "The results that are here leave these pages, so download any that you need first."
            " They move to earlier/ in the data directory."
        )
    if count := len(workshop.tokens_to_revoke()):
        links = "link or token stops" if count == 1 else "links and tokens stop"
        yield f"{count:,} participants' {links} working, as this is another workbook."
