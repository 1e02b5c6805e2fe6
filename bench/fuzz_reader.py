"""Fuzz the file readers, which must answer any bad file with `InputError` and with nothing else.

    python bench/fuzz_reader.py CORPUS [SEEDS...] -max_total_time=600

It needs the coverage-guided fuzzer atheris, which takes all the arguments. The folders hold small
files to start from, and CORPUS gains the files that reach new code. Any other exception is printed
once for each line that raises it, and its file is saved as escape-*. The run then goes on, so that
one run can find several bugs.
"""

import gc
import inspect
import os
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import Any

import atheris
import windcore as wc

# A file's length picks its options, so that a saved file fails again in the same way.
OPTIONS: list[dict[str, Any]] = [{}, {}, {"timezone": "Europe/Berlin"}, {"resample": "1h"}]
HEADER_BYTES = 80  # the start of a file, whose words tell what kind of table it is
GOOD_READINGS = "time,Alder,Birch\n2025-07-14 00:00,1,2\n2025-07-14 01:00,3,4\n"


class FuzzTarget:
    """Gives each of the fuzzer's files to `read_portfolio`, and reports unexpected exceptions."""

    def __init__(self, folder: Path) -> None:
        self.good_readings = folder / "power.csv"
        self.good_readings.write_text(GOOD_READINGS)
        self.fuzzed_file = folder / "given.csv"
        self.reported_lines: set[tuple[str, int | None]] = set()

    def try_file(self, content: bytes) -> None:
        try:
            self._read(content)
        except wc.InputError:
            pass
        except Exception as error:
            self._report(error, content)

    def _read(self, content: bytes) -> None:
        """Read the file as sites, weather, availability or readings, as its header suggests."""
        self.fuzzed_file.write_bytes(content)
        header = content[:HEADER_BYTES]
        if re.search(rb"apacity|Rated|Lat", header):
            wc.read_portfolio(self.good_readings, self.fuzzed_file)
        elif re.search(rb"issue|ws\b|wind_", header):
            wc.read_portfolio(self.good_readings, None, self.fuzzed_file)
        elif b"vailable" in header:
            wc.read_portfolio(self.good_readings, availability=self.fuzzed_file)
        else:
            wc.read_portfolio(self.fuzzed_file, **OPTIONS[len(content) % len(OPTIONS)])

    def _report(self, error: Exception, content: bytes) -> None:
        """Print the error and save its file, unless the same line of windcore has raised before."""
        frames = traceback.extract_tb(error.__traceback__)
        innermost = [frame for frame in frames if "windcore" in frame.filename][-1]
        line = (Path(innermost.filename).name, innermost.lineno)
        if line in self.reported_lines:
            return
        self.reported_lines.add(line)
        saved = Path(f"escape-{os.getpid()}-{len(self.reported_lines)}")
        saved.write_bytes(content)
        print(f"ESCAPE {saved} at {line}: {error!r:.200}", flush=True)


def instrument_readers() -> None:
    """Have atheris trace the readers' functions.

    They are instrumented one by one, because atheris's import hook misses an editable install.
    """
    assert callable(wc.read_portfolio)  # windcore imports the readers at this first use
    for function in filter(inspect.isfunction, gc.get_objects()):
        if str(function.__module__).startswith(("windcore.reading", "windcore.data")):
            atheris.instrument_func(function)


def main() -> None:
    warnings.simplefilter("ignore")
    instrument_readers()
    target = FuzzTarget(Path(tempfile.mkdtemp()))
    atheris.Setup(sys.argv, target.try_file)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
