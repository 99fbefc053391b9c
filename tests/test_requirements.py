"""What the package says that it needs, against what it imports and what the tests run on."""

import ast
import os
import sys
import tomllib
from importlib.metadata import packages_distributions, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = {
    canonicalize_name(each.name): each.specifier
    for each in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["rl"])
}


def test_the_tests_run_on_the_lowest_versions_declared():
    lines = (line.partition("==") for line in (ROOT / "constraints.txt").read_text().splitlines())
    pinned = {canonicalize_name(name): number for name, _, number in lines}
    for name, bounds in DECLARED.items():
        assert [each.version for each in bounds if each.operator == ">="] == [pinned[name]], name
        if os.environ.get("CI"):
            assert version(name) == pinned[name], name


def test_every_library_that_the_source_imports_is_declared():
    imported = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(each.name.partition(".")[0] for each in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    undeclared = {
        module
        for module in imported - sys.stdlib_module_names - {"swem", "openswem"}
        if not DECLARED.keys() & set(map(canonicalize_name, providers.get(module, ())))
    }
    assert not undeclared


def test_the_makefile_takes_the_same_pythons_as_the_package():
    allowed = [n for n in range(30) if f"3.{n}" in SpecifierSet(PROJECT["requires-python"])]
    check = f"(3, {allowed[0]}) <= sys.version_info < (3, {allowed[-1] + 1})"
    assert check in (ROOT / "Makefile").read_text()
