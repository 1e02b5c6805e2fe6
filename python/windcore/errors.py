"""The library's errors and warnings, and the small checks that raise them."""

import logging
import numbers
import os
import resource
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class WindcoreWarning(UserWarning):
    """The base of all of windcore's warnings."""


class DataWarning(WindcoreWarning):
    """The data was usable, but only after a guess or a repair."""


class ConvergenceWarning(WindcoreWarning):
    """The search for the hyperparameters' mode did not converge."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[WindcoreWarning] = DataWarning) -> None:
    if (messages := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=3)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collect_warnings(log: bool = False) -> Iterator[list[str]]:
    """Gathers this thread's warnings. Unlike `warnings.catch_warnings`, it changes nothing global."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
        for message in messages if log else ():
            logging.getLogger("windcore").warning("%s", message)


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, quoted, for a message."""
    shown = [repr(str(name)[:60]) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {listed(choices, 20)}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def check_memory(values: float, what: str, cure: str) -> None:
    """Refuses an array of doubles that the machine cannot hold, before the system kills us."""
    room, allowed = (
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    )
    if 8 * values > (room if allowed == resource.RLIM_INFINITY else min(room, allowed)):
        raise InputError(f"{what} would take {8e-9 * values:,.0f} GB of memory; {cure}.")
