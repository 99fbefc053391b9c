"""A real server on a free local port, and a token for each kind of caller."""

import time
from contextlib import contextmanager
from threading import Thread

import httpx
import uvicorn

from swem.console.app import create_app
from swem.console.http.access import RateLimiter
from swem.console.server import LOCAL_NAMES, listen, open_directory
from swem.console.tokens import TokenStore

PARTICIPANTS = ("ALDER", "BIRCH", "CEDAR", "FERN")


class Site:
    """`who` is `public`, a role, or a participant's id."""

    def __init__(self, services, app, address, client):
        self.services, self.app, self.address, self.client = services, app, address, client
        self.store = TokenStore(app.state.data)
        self.tokens = {role: self.store.issue(role)[1] for role in ("pso", "metering", "operator")}
        self.tokens |= {name: self.store.issue("participant", name)[1] for name in PARTICIPANTS}

    @property
    def served(self):
        return self.services.directory.market

    def request(self, method, path, who="public", headers=None, **options):
        token = {} if who == "public" else {"Authorization": f"Bearer {self.tokens[who]}"}
        url = path if path.startswith("/") else f"/api/v1/{path}"
        return self.client.request(method, url, headers=token | (headers or {}), **options)

    def get(self, path, who="public", **query):
        return self.request("GET", path, who, params=query)

    def post(self, path, who, body, headers=None, **query):
        content = {"content": body} if isinstance(body, str | bytes) else {"json": body}
        return self.request("POST", path, who, headers, params=query, **content)

    def rows(self, path, who="public", **query):
        response = self.get(path, who, **query)
        assert response.status_code == 200, response.text
        return response.json()["items"]

    def wait_for(self, condition):
        """For the server's follower, which looks at the market at intervals."""
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the server never caught up"
            time.sleep(0.1)


@contextmanager
def serving(data, kafka=None):
    limiter = RateLimiter(dict.fromkeys(("read", "write", "heavy"), 100_000))
    with open_directory(data, kafka) as services, listen("127.0.0.1", 0) as listener:
        app = create_app(services, LOCAL_NAMES, limiter)
        server = uvicorn.Server(uvicorn.Config(app, lifespan="off", ws="none", log_config=None))
        thread = Thread(target=server.run, args=([listener],))
        thread.start()
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                yield Site(services, app.app, address, client)
        finally:
            server.should_exit = True
            thread.join()
