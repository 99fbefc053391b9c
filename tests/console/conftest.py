import shutil

import pytest

from tests.console import story
from tests.console.serving import serving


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
