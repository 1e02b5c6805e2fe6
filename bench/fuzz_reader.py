"""Coverage-guided fuzzing of the readers, which may raise nothing but `InputError`. It needs atheris.

    python bench/fuzz_reader.py CORPUS [SEEDS...] -max_total_time=600

The folders hold small files to start from, and the first gains those that reach new code. Each kind
of escape is printed once and saved, so that one run finds them all.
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

import atheris
import windcore as wc

OPTIONS: list[dict[str, str]] = [{}, {}, {"timezone": "Europe/Berlin"}, {"resample": "1h"}]
_folder, _seen = Path(tempfile.mkdtemp()), set[tuple[str, int | None]]()
_POWER, _GIVEN = _folder / "power.csv", _folder / "given.csv"
_POWER.write_text("time,Alder,Birch\n2025-07-14 00:00,1,2\n2025-07-14 01:00,3,4\n")


def attempt(data: bytes) -> None:
    _GIVEN.write_bytes(data)
    try:
        if re.search(rb"apacity|Rated|Lat", data[:80]):
            wc.read_portfolio(_POWER, _GIVEN)
        elif re.search(rb"issue|ws\b|wind_", data[:80]):
            wc.read_portfolio(_POWER, None, _GIVEN)
        elif b"vailable" in data[:80]:
            wc.read_portfolio(_POWER, availability=_GIVEN)
        else:
            wc.read_portfolio(_GIVEN, **OPTIONS[len(data) % len(OPTIONS)])  # type: ignore[arg-type]
    except wc.InputError:
        pass
    except Exception as error:
        frame = [
            own for own in traceback.extract_tb(error.__traceback__) if "windcore" in own.filename
        ][-1]
        if (place := (Path(frame.filename).name, frame.lineno)) not in _seen:
            _seen.add(place)
            Path(saved := f"escape-{os.getpid()}-{len(_seen)}").write_bytes(data)
            print(f"ESCAPE {saved} at {place}: {error!r:.200}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # One by one, since atheris does not see through the loader of an editable install.
    assert callable(wc.read_portfolio)
    for function in filter(inspect.isfunction, gc.get_objects()):
        if str(function.__module__).startswith(("windcore.reading", "windcore.data")):
            atheris.instrument_func(function)
    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
