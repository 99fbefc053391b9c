"""OpenSWEM's public API: the names in `__all__`. Every other module is internal.

The names are listed once, in `__init__.pyi`. Each is imported when it is first used, so that
`import swem` is fast.
"""

import ast
from importlib import import_module
from pathlib import Path

_MODULE_OF = {
    imported.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    for imported in statement.names
}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'swem' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)
