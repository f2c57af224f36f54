"""Optional libraries."""

import importlib
from typing import Any

from bnb.common import InputError


def how_to_install(extra: str) -> str:
    return f'in the quadbnb folder, run pip install ".[{extra}]"'


def require(module: str, extra: str) -> Any:
    """Import an optional library, or say in one line how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"this needs {error.name}: {how_to_install(extra)}") from None
