"""Import optional dependencies, which are installed with an extra such as `windcore[plot]`."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """A feature needs an extra that is not installed."""


def require(module: str, extra: str) -> Any:
    """Import and return a module, or raise `MissingExtraError` naming the extra that has it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"This needs {error.name}, which comes with the extra windcore[{extra}]. "
            f"In a checkout, run: pip install '.[{extra}]'"
        ) from error
