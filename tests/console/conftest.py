import shutil

import pytest

from openswem.streams.processes import Worker
from swem.console import jobs
from swem.console.reading import served_market
from swem.console.tokens import sign_in_link
from tests.console import story
from tests.console.browsing import launch
from tests.console.building import SharedWorker
from tests.console.serving import serving


@pytest.fixture(autouse=True)
def quick_follower(monkeypatch):
    monkeypatch.setattr(served_market, "FOLLOW_EVERY_S", 0.2)


@pytest.fixture(scope="module")
def shared_worker():
    with Worker() as worker, pytest.MonkeyPatch.context() as patched:
        patched.setattr(jobs, "Worker", shared := SharedWorker(worker))
        yield shared


@pytest.fixture(scope="session")
def told(tmp_path_factory):
    data = tmp_path_factory.mktemp("story")
    story.tell(data)
    return data


@pytest.fixture(scope="module")
def site(told, tmp_path_factory):
    """The story behind a real server, for tests that change nothing."""
    with serving(shutil.copytree(told, tmp_path_factory.mktemp("site") / "data")) as served:
        yield served


@pytest.fixture
def own_site(told, tmp_path):
    with serving(shutil.copytree(told, tmp_path / "data")) as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def visit(browser):
    contexts, troubles = [], []

    def note(message):
        if message.type == "error" and "status of 4" not in message.text:  # refusals are tested
            troubles.append(message.text)

    def open_page(site, who, view=None, **options):
        contexts.append(browser.new_context(timezone_id="America/Lima", **options))
        page = contexts[-1].new_page()
        page.on("console", note)
        page.on("pageerror", troubles.append)
        if who != "public":
            page.goto(sign_in_link(site.tokens[who], site.address))
            page.wait_for_url(lambda url: "sign-in" not in url)
        if view is not None:  # else the role's first page
            page.goto(f"{site.address}/#/{view}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert troubles == []
