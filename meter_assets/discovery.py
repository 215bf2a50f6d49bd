"""Gather the declarations that the modules of a package make."""

import importlib
import pkgutil
from types import ModuleType
from typing import Any, TypeVar

Kind = TypeVar("Kind")


def gather(package: str, name: str) -> list[Any]:
    """Join the sequences called `name` in all of a package's modules."""
    return [item for module in _modules(package) for item in getattr(module, name, ())]


def instances(package: str, kind: type[Kind]) -> list[Kind]:
    """The module-level objects of a class in a package's modules, each once."""
    values = (value for module in _modules(package) for value in vars(module).values())
    return list({id(value): value for value in values if isinstance(value, kind)}.values())


def _modules(package: str) -> list[ModuleType]:
    found = pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
    return [importlib.import_module(name) for name in sorted(module.name for module in found)]
