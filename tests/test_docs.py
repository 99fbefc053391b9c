"""The manual is true: its commands run, its links lead somewhere and its lists are whole."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path
from typing import get_args

import msgspec
import pytest

import swem
from openswem.market.events.envelope import Event, EventBody
from openswem.market.outputs import OutputBody
from openswem.streams.kafka.topics import OUTPUT_TOPICS
from openswem.warehouse.sql import view_definitions
from swem.simulating import simulation
from tests import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
PLAIN = re.compile(r"""swem (?:[\w ./:,=-]|"[^"$`\\]*")*(?: #.*)?""")  # it needs nothing of a shell


def blocks(page, *tags):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(tag, text) for tag, text in found if tag in tags]


def runnable(page):
    return blocks(page, "sh", "python", "sql")


def steps(page):
    """A plain `swem` command is a step of its own, to run here: starting Python takes longer."""
    for tag, text in runnable(page):
        if tag != "sh":
            yield tag, text
            continue
        for is_plain, group in groupby(text.splitlines(), lambda line: bool(PLAIN.fullmatch(line))):
            lines = list(group)
            yield from (
                [("swem", each) for each in lines] if is_plain else [("sh", "\n".join(lines))]
            )


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_a_pages_commands_run(page, demo_data, tmp_path, monkeypatch, swem_command):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(demo_data, tmp_path / "swem-data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(simulation, "cores", lambda: 1)  # so that scenarios run here too
    for tag, text in steps(page):
        if tag == "sql":
            assert swem.sql(text).height, text
        elif tag == "python":
            exec(text, {"__name__": "__main__"})
        elif tag == "swem":
            outcome = swem_command(*shlex.split(text, comments=True)[1:])
            assert outcome.status == 0, f"{text}\n{outcome.err}"
        else:
            done = subprocess.run(["bash", "-ec", text], capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_every_page_view_event_and_output_is_listed():
    def named_in(page):
        return set(re.findall(r"`(\w+)`", (ROOT / "docs" / page).read_text()))

    outputs = {each.type_name() for each in get_args(OutputBody)}
    assert all(page.relative_to(ROOT).as_posix() in PAGES[0].read_text() for page in PAGES[1:])
    assert set(view_definitions()) <= named_in("sql.md")
    assert {each.type_name() for each in get_args(EventBody)} | outputs <= named_in("events.md")
    assert outputs == set(OUTPUT_TOPICS)


def test_the_python_reference_lists_every_public_name():
    listed = re.findall(r"^::: swem\.(\w+)$", (ROOT / "docs/reference/python.md").read_text(), re.M)
    assert sorted([*listed, "Spelling"]) == swem.__all__


def test_the_example_event_is_one():
    [(_, text)] = blocks(ROOT / "docs" / "events.md", "json")
    assert msgspec.json.decode(text, type=Event).channel == "offers"


@pytest.mark.parametrize("name", ["event", "output", "case"])
def test_the_schemas_are_current(name, swem_command):
    stored = json.loads((ROOT / "docs" / "schemas" / f"{name}.json").read_text())
    assert stored == swem_command("schema", name).json


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_reference_is_current(page):
    assert (reference.FOLDER / page).read_text() == reference.text_of(page), reference.NOTICE


def test_the_files_that_an_offer_passes_through_exist():
    named = re.findall(r"`((?:open)?swem/[\w/.]+)`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 10 and not [each for each in named if not (ROOT / "src" / each).exists()]
