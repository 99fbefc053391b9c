"""Every public name has a docstring with its parameters, its result and an example that runs."""

import dataclasses
import doctest
import inspect
import re
import shutil
import typing
from functools import cached_property
from pathlib import Path

import polars as pl
import pytest

import swem
from swem.simulating import simulation

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(swem, name) for name in swem.__all__}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("swem", "openswem"))


def members(name):
    """Yield the public methods and properties of a public class, each as a function."""
    if not inspect.isclass(PUBLIC[name]):
        return
    for attribute in dir(PUBLIC[name]):
        member = inspect.getattr_static(PUBLIC[name], attribute)
        is_property = isinstance(member, property | cached_property)
        function = next(
            (
                getattr(member, each)
                for each in ("fget", "func", "__func__")
                if hasattr(member, each)
            ),
            member,
        )
        if attribute[0] != "_" and inspect.isfunction(function) and is_ours(function):
            yield f"{name}.{attribute}", function, is_property


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


def listed(docstring, title):
    lines = re.findall(r"^(\S.*)\n +\S", section(docstring, title), re.M)
    return {name.strip(" *") for line in lines for name in line.partition(":")[0].split(",")}


def omissions(label, function):
    docstring = inspect.getdoc(function) or ""
    signature = inspect.signature(function)
    for each in set(signature.parameters) - {"self", "cls"} ^ listed(docstring, "Parameters"):
        yield f"{label}: the signature and Parameters differ in {each}"
    returns = signature.return_annotation not in (None, "None", inspect.Signature.empty)
    if returns and not section(docstring, "Returns") and not section(docstring, "Yields"):
        yield f"{label}: no Returns"


def fields(cls):
    if dataclasses.is_dataclass(cls):
        names = [each.name for each in dataclasses.fields(cls)]
    else:
        names = getattr(cls, "__struct_fields__", getattr(cls, "_fields", ()))
    return {name for name in names if name[0] != "_"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    thing, missing = PUBLIC[name], []
    docstring = inspect.getdoc(thing) or ""
    if ">>>" not in section(docstring, "Examples"):
        missing.append(f"{name}: no example")
    if not inspect.isclass(thing):
        missing += omissions(name, thing)
    else:
        wanted = fields(thing)
        if not wanted and is_ours(thing.__init__) and "Parameters" in docstring:
            wanted = set(inspect.signature(thing).parameters)
        known = listed(docstring, "Attributes") | listed(docstring, "Parameters")
        missing += [f"{name}: {each} is not described" for each in sorted(wanted - known)]
    for label, function, is_property in members(name):
        if not inspect.getdoc(function):
            missing.append(f"{label}: no docstring")
        elif not is_property:
            missing += omissions(label, function)
    assert not missing, "\n".join(missing)


def classes_in(annotation):
    for part in typing.get_args(annotation):
        yield from classes_in(part)
    kind = typing.get_origin(annotation) or annotation
    if inspect.isclass(kind) and is_ours(kind):
        yield kind


# An earlier release promised that `settle_due` returns settlement's internal view of the warehouse.
@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"settle_due"}))
def test_the_types_that_it_returns_are_exported(name):
    methods = [function for _, function, is_property in members(name) if not is_property]
    hidden = set()
    for function in methods if inspect.isclass(PUBLIC[name]) else [PUBLIC[name]]:
        result = inspect.signature(function).return_annotation
        if isinstance(result, str):
            result = eval(result, inspect.unwrap(function).__globals__, _Lenient(function))
        hidden |= {each.__name__ for each in classes_in(result) if each not in PUBLIC.values()}
    assert not hidden


class _Lenient:
    """Resolves an annotation's names, of which some are imported only for the type checker."""

    def __init__(self, function):
        self.names = PUBLIC | inspect.unwrap(function).__globals__

    def __getitem__(self, name):
        return self.names.get(name, {"pl": pl}.get(name, __builtins__.get(name, _Foreign)))


class _AnyAttribute(type):
    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return cls


class _Foreign(metaclass=_AnyAttribute):
    pass


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, request, tmp_path, monkeypatch):
    if PUBLIC[name].__name__ != name and PUBLIC[name].__name__ in PUBLIC:
        assert PUBLIC[PUBLIC[name].__name__] is PUBLIC[name]  # a second name for the same thing
        return
    documented = [(name, PUBLIC[name]), *((label, each) for label, each, _ in members(name))]
    for label, thing in documented:
        text = inspect.getdoc(thing) or ""
        if ">>>" not in text:
            continue
        folder = tmp_path / label
        shutil.copytree(ROOT / "examples", folder / "examples")
        if "swem-data" in text or "demo" in text:  # otherwise the example has no need of it
            shutil.copytree(request.getfixturevalue("demo_data"), folder / "swem-data")
        monkeypatch.chdir(folder)
        monkeypatch.setattr(simulation, "cores", lambda: 1)  # scenarios then start no process
        example = doctest.DocTestParser().get_doctest(text, {"swem": swem, "pl": pl}, label, "", 0)
        report = []
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        assert not runner.run(example, out=report.append).failed, "".join(report)
