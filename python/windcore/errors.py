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
    """The error raised when an argument, a table or a file cannot be used.

    Its message says what is wrong and how to correct it. It is a `ValueError`, and the commands
    print it and exit with status 2.
    """


class WindcoreWarning(UserWarning):
    """The base class of all of windcore's warnings.

    Give it to `warnings.filterwarnings` as the `category` to silence them all, or to turn them all
    into errors.
    """


class DataWarning(WindcoreWarning):
    """A warning that the data could be used, but only after a guess or a repair.

    For example, faulty readings were treated as missing, or capacities had to be estimated. The
    message says what was done. Faults in readings and weather are also listed in `Fit.findings`.
    """


class ConvergenceWarning(WindcoreWarning):
    """A warning that the search for the hyperparameters' posterior mode did not converge.

    The fit uses the best values that were found and can still forecast. `Fit.converged` is False.
    """


# The list that `collect_warnings` is filling in this thread, or None outside such a block.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[WindcoreWarning] = DataWarning) -> None:
    """Issue a warning or, inside `collect_warnings`, add its message to the list once."""
    if (messages := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=3)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collect_warnings(log: bool = False) -> Iterator[list[str]]:
    """Yield a list that receives the messages of this thread's `warn` calls, in place of warnings.

    Unlike `warnings.catch_warnings`, this changes nothing global, so it is safe among threads.
    With `log`, the messages also go to the "windcore" logger when the block ends.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
        if log:
            for message in messages:
                logging.getLogger("windcore").warning("%s", message)


def listed(names: Iterable[object], most: int = 6) -> str:
    """Return the first `most` names, quoted and joined for a message, with "..." for any others."""
    shown = [repr(str(name)[:60]) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `InputError` unless the value of the argument called `name` is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {listed(choices, 20)}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return the value as an int, or raise `InputError` unless it is a whole number ≥ `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def check_memory(values: float, what: str, advice: str) -> None:
    """Raise `InputError` if this many doubles would not fit in memory.

    Call it before a large allocation, for which the operating system might kill the process.
    The message reads "<what> would take N GB of memory; <advice>."
    """
    available_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    address_space_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space_limit != resource.RLIM_INFINITY:
        available_bytes = min(available_bytes, address_space_limit)
    if 8 * values > available_bytes:
        raise InputError(f"{what} would take {8e-9 * values:,.0f} GB of memory; {advice}.")
