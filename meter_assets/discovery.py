"""Gather the declarations that the modules of a package make."""

import importlib
import pkgutil
from typing import Any


def gather(package: str, name: str) -> list[Any]:
    """Join the sequences called `name` in all of a package's modules, in the order of the modules' names."""
    modules = sorted(module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__))
    return [item for module in modules for item in getattr(importlib.import_module(f"{package}.{module}"), name, ())]
