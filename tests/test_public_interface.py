"""The released names and signatures. A line may be added to the pinned file; none may change or go.

Run this module to add the lines of new names: ``python -m tests.test_public_interface``.
"""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import qlib
from qlib.workbook.cli import command
from qlib.workbook.running.catalogue import bundled_notebooks

PINNED = Path(__file__).with_name("public_interface.txt")
MODELS = sorted(path.parent.name for path in Path(qlib.__file__).parent.glob("*/symbolic.py"))
PACKAGES = ["distributions", "data", "workbook", *MODELS]
ROOMS = {"model", "solver", "published", "symbolic", "exact", "decisions", "simulation"}


def signature(name, function):
    """One line per argument, so that a new argument with a default changes no line."""
    yield name
    parameters = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"
    ]
    for position, parameter in enumerate(parameters):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"{name}({place}: {parameter.replace(annotation=parameter.empty)})"


def members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*fields, *inspect.get_annotations(kind), *vars(kind)}):
        if not member.startswith("_"):
            value = vars(kind).get(member)
            yield from (
                signature(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]
            )


def is_sympy(value):
    return type(value).__module__.startswith("sympy")


def interface():
    yield from (f"qlib.{name}" for name in qlib.__all__)
    for package in [
        *PACKAGES,
        *(f"{model}.{room}" for room in ("symbolic", "published") for model in MODELS),
    ]:
        module = importlib.import_module(f"qlib.{package}")
        for name in module.__all__:
            value, name = getattr(module, name), f"qlib.{package}.{name}"
            # Results come from solvers; users do not construct them.
            made_by_users = callable(value) and not hasattr(value, "plot") and not is_sympy(value)
            yield from signature(name, value) if made_by_users else [name]
            if inspect.isclass(value) and not is_sympy(value):
                yield from members(name, value)
    for name, subcommand in command.commands.items():
        yield f"qlib {name}"
        yield from (f"qlib {name} {option}" for parameter in subcommand.params for option in parameter.opts)
    for name, notebook in bundled_notebooks().items():
        yield name
        yield from (f"{name} -p {own.name}: {own.annotation}" for own in notebook.parameters.values())


def test_nothing_released_has_changed_or_gone():
    assert sorted(set(PINNED.read_text().splitlines()) - set(interface())) == []


def test_nothing_is_public_by_accident():
    assert sorted(set(interface()) - set(PINNED.read_text().splitlines())) == []


def test_every_model_has_the_same_rooms():
    for model in MODELS:
        rooms = {module.name for module in pkgutil.iter_modules(getattr(qlib, model).__path__)}
        assert rooms == ROOMS, model


if __name__ == "__main__":
    pinned = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(dict.fromkeys([*pinned, *interface()])) + "\n")
