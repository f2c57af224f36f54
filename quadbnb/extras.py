"""Optional libraries."""

import importlib
from typing import Any

from bnb.common import InputError


def require(module: str, extra: str) -> Any:
    """Import an optional library, or say in one line how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f'this needs {error.name}: in the quadbnb folder, run pip install ".[{extra}]"'
        ) from None
