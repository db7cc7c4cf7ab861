"""The API reference stands alone: each public docstring is held against its code."""

import ast
import builtins
import dataclasses
import doctest
import inspect
import pkgutil
import re
import textwrap
from functools import cached_property
from importlib import import_module

import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

import qiskit_xtools as xt

ENTRIES = {name: getattr(xt, name) for name in xt.__all__}
CLASSES = {name: entry for name, entry in ENTRIES.items() if inspect.isclass(entry)}
MEMBERS = {
    f"{name}.{key}": getattr(member, "__func__", member)
    for name, kind in CLASSES.items()
    for base in reversed(kind.__mro__)
    if base.__module__.startswith("qiskit_xtools.")
    for key, member in vars(base).items()
    if not key.startswith("_")
}
FUNCTIONS = {name: f for name, f in (ENTRIES | MEMBERS).items() if inspect.isfunction(f)}
PROPERTIES = {name: p for name, p in MEMBERS.items() if isinstance(p, property | cached_property)}


def section(entry, title):
    """Return the text under a heading of the entry's own docstring."""
    found = re.search(
        rf"^{title}:\n((?:    .*\n|\n)+)", inspect.cleandoc(entry.__doc__) + "\n", re.M
    )
    return found[1] if found else ""


def listed(entry, title):
    return re.findall(r"^    \**(\w+): \S", section(entry, title), re.M)


def parameters(entry):
    function = entry.__init__ if inspect.isclass(entry) else entry
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def is_handed_out(name):
    """Tell whether users get the class's instances from a call, and do not construct them."""
    kind = CLASSES[name]
    sources = [f.__annotations__.get("return", "") for f in FUNCTIONS.values()]
    sources += [
        field for own in CLASSES.values() for field in inspect.get_annotations(own).values()
    ]
    is_returned = any(re.search(rf"\b{name}\b", str(source)) for source in sources)
    has_factory = isinstance(inspect.getattr_static(kind, "load", None), classmethod)
    return not listed(kind, "Args") and (
        is_returned
        or has_factory
        or dataclasses.is_dataclass(kind)
        or issubclass(kind, BaseException)
    )


CALLED = FUNCTIONS | {name: kind for name, kind in CLASSES.items() if not is_handed_out(name)}


@pytest.mark.parametrize("name", ENTRIES | FUNCTIONS | PROPERTIES)
def test_has_a_docstring_of_its_own(name):
    assert (ENTRIES | MEMBERS)[name].__doc__


@pytest.mark.parametrize("name", CALLED)
def test_args_lists_the_parameters_in_order(name):
    entry = CALLED[name]
    is_inherited = inspect.isclass(entry) and "__init__" not in vars(entry)
    assert listed(entry, "Args") == ([] if is_inherited else parameters(entry))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_returns_is_there_if_something_is_returned(name):
    function = FUNCTIONS[name]
    returns = function.__annotations__["return"] not in ("None", "NoReturn")
    assert bool(section(function, "Returns")) == returns


@pytest.mark.parametrize("name", CALLED)
def test_raises_lists_what_the_body_raises(name):
    entry = CALLED[name]
    function = vars(entry).get("__post_init__", entry.__init__) if inspect.isclass(entry) else entry
    body = ast.parse(textwrap.dedent(inspect.getsource(function)))
    raises = [node.exc for node in ast.walk(body) if isinstance(node, ast.Raise)]
    raised = {ast.unparse(each.func) for each in raises if isinstance(each, ast.Call)}
    assert raised <= set(listed(entry, "Raises"))


@pytest.mark.parametrize(
    "name", [n for n, kind in CLASSES.items() if dataclasses.is_dataclass(kind)]
)
def test_every_field_is_described(name):
    kind = CLASSES[name]
    fields = {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    assert fields <= {*listed(kind, "Attributes"), *listed(kind, "Args")}


@pytest.mark.parametrize("name", ENTRIES)
def test_whatever_a_user_calls_has_an_example_and_other_classes_list_attributes(name):
    entry = ENTRIES[name]
    if name in CALLED or inspect.getmembers(entry, inspect.ismethod):
        assert ">>>" in section(entry, "Example")
    else:
        assert listed(entry, "Attributes") or issubclass(entry, BaseException)


@pytest.mark.parametrize("name", ENTRIES | FUNCTIONS)
def test_examples_need_only_the_imports_that_the_reference_states(name):
    """As a doctest, an example also sees its module's names. A reader does not."""
    examples = doctest.DocTestParser().get_examples((ENTRIES | FUNCTIONS)[name].__doc__)
    known, used = {"np", "QuantumCircuit", *xt.__all__, *vars(builtins)}, set()
    for node in ast.walk(ast.parse("".join(example.source for example in examples))):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else known).add(node.id)
        elif isinstance(node, ast.alias):
            known.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.arg):
            known.add(node.arg)
    assert used <= known


def test_every_exception_and_warning_that_reaches_a_user_is_exported():
    names = [found.name for found in pkgutil.walk_packages(xt.__path__, "qiskit_xtools.")]
    defined = {
        kind.__name__
        for name in names
        for _, kind in inspect.getmembers(import_module(name), inspect.isclass)
        if issubclass(kind, BaseException) and kind.__module__ == name
    }
    # The fidelity's planner catches these, and tries another verifier.
    assert defined - set(xt.__all__) == {"PlacementError", "UnsimulableError", "WideConeError"}


def test_raises_names_only_what_can_be_imported():
    named = {error for entry in CALLED.values() for error in listed(entry, "Raises")}
    assert named - {*xt.__all__, *vars(builtins)} <= {"AlgorithmError", "TranspilerError"}


def test_a_circuit_wider_than_the_device_raises_the_exported_error():
    wide = QuantumCircuit(3)
    wide.h(range(3))
    with pytest.raises(xt.WidthError):
        xt.XBMEstimator(target=GenericBackendV2(2, seed=1)).run([(wide, "ZZZ")])
