"""Read the settings file, swem.toml, into environment variables.

The rest of the code reads only flags and the environment, so workers that start later inherit the
settings. A flag overrides an environment variable, which overrides the file.
"""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from openswem.decoding import convert
from openswem.faults import BadInput
from swem.readers.files import load, unicode_text

DEFAULT_FILE = Path("swem.toml")
MAX_FILE_BYTES = 100_000
_PATHS = ("data", "ca_file", "cert_file", "key_file")  # These are relative to the settings file.
_SERVERS = ("serve", "dagster")
_Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
_Count = Annotated[int, Meta(ge=1, le=65_535)]


class _Section(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class _Kafka(_Section, frozen=True):
    address: _Text | None = None
    market: _Text | None = None
    replication: _Count | None = None
    partitions: _Count | None = None
    security_protocol: _Text | None = None
    sasl_mechanism: _Text | None = None
    username: _Text | None = None
    password: _Text | None = None
    ca_file: _Text | None = None
    cert_file: _Text | None = None
    key_file: _Text | None = None
    timeout: _Count | None = None
    pool: _Text | None = None
    own_workers: bool | None = None


class _Server(_Section, frozen=True):
    host: _Text | None = None
    port: _Count | None = None


class _Settings(_Section, frozen=True):
    data: _Text | None = None
    settled_by: Literal["any", "dagster"] | None = None
    solver: _Text | None = None
    kafka: _Kafka = _Kafka()
    serve: _Server = _Server()
    dagster: _Server = _Server()


def read_settings(path: Path) -> dict[str, str]:
    """Return a file's settings as environment variables: `[serve] port` is SWEM_SERVE_PORT."""
    if path.is_file() and not path.stat().st_size:
        return {}
    data = load(path, MAX_FILE_BYTES).data
    try:
        settings = convert(tomllib.loads(unicode_text(data)), _Settings)
    except BadInput as error:
        raise error.within(path) from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: not valid TOML: {error}") from None
    return dict(_variables(settings, "SWEM", path.parent))


@contextmanager
def applied(path: Path | None) -> Iterator[None]:
    """Add the file's settings to the environment for a block, without overriding any variable."""
    if path is None and DEFAULT_FILE.is_file():
        path = DEFAULT_FILE
    settings = read_settings(path) if path else {}
    added = {name: value for name, value in settings.items() if not os.environ.get(name)}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def server_defaults() -> dict[str, dict[str, str]]:
    """Return the environment's defaults for --host and --port, by command."""
    return {
        command: {
            option: value
            for option in _Server.__struct_fields__
            if (value := os.environ.get(f"SWEM_{command}_{option}".upper()))
        }
        for command in _SERVERS
    }


def _variables(section: _Section, prefix: str, folder: Path) -> Iterator[tuple[str, str]]:
    for key, value in structs.asdict(section).items():
        name = prefix if key == "address" else f"{prefix}_{key.upper()}"
        if isinstance(value, _Section):
            yield from _variables(value, name, folder)
        elif key in _PATHS and value is not None:
            yield name, str((folder / os.path.expanduser(value)).absolute())  # noqa: PTH111
        elif value is not None:
            yield name, str(value)
