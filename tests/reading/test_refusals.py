"""Bad files end in status 2 and a message with the cause, within a cap on memory and time."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest
from windcore.reading.files import contents

HEAD = "time,a,b\n"
ROWS = "".join(f"2024-01-20 {hour:02}:00,1,2\n" for hour in range(8))
GOOD, SITES = HEAD + ROWS, "site,lat,lon,capacity\na,55,8,5\nb,56,9,5\n"

# name: (power, sites, flags, what the message must hold)
CASES = {
    "empty": ("", SITES, [], ["power.csv is empty"]),
    "header only": (HEAD, SITES, [], ["power.csv", "no rows"]),
    "no header": (ROWS, SITES, [], ["power.csv", "no header"]),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 250)), SITES, [], ["not a table"]),
    "cut gzip": (gzip.compress(GOOD.encode())[:-12], SITES, [], ["cannot be unpacked"]),
    "cut zip": (b"PK\x03\x04" + bytes(40), SITES, [], ["cannot be unpacked"]),
    "cut parquet": (b"PAR1" + bytes(40), SITES, [], ["damaged"]),
    "bomb": (gzip.compress(bytes(2**20)) * 3000, SITES, [], ["unpacks to over"]),
    "bad encoding": (GOOD.encode() + b"\x81\x8d", SITES, [], ["line 10", "--encoding"]),
    "word": (GOOD.replace("03:00,1", "03:00,oops"), SITES, [], ["line 5", "'oops'", "'a'"]),
    "infinite": (GOOD.replace("03:00,1", "03:00,inf"), SITES, [], ["line 5", "infinite"]),
    "ragged": (GOOD.replace("03:00,1", "03:00,1,5"), SITES, [], ["line 5", "4 values"]),
    "unsure mark": (GOOD.replace(",1,", ',"1,234",'), SITES, [], ["line 2", "1,234", "--decimal"]),
    "mixed marks": (GOOD.replace(",1,", ",1.5,").replace("3:00,1.5", '3:00,"1,5"'), SITES, [], ["line 5", "--decimal"]),
    "unsure date": (GOOD.replace("2024-01-20", "01/02/2024"), SITES, [], ["line 2", "--date-order"]),
    "bad date": (GOOD.replace("01-20 03", "02-31 03"), SITES, [], ["line 5", "2024-02-31"]),
    "no time": (GOOD.replace("2024-01-20 03:00", ""), SITES, [], ["line 5", "not a time"]),
    "far stamp": (GOOD.replace("2024-01-20 03", "2124-01-20 03"), SITES, [], ["line 5", "far from"]),
    "off grid": (GOOD.replace("03:00", "03:20"), SITES, [], ["line 5", "03:20", "off the grid"]),
    "conflict": (GOOD + "2024-01-20 03:00,4,2\n", SITES, [], ["line 5", "line 10", "1 and 4", "'a'"]),
    "one time": (HEAD + "2024-01-20 00:00,1,2\n", SITES, [], ["one time only"]),
    "all missing": (GOOD.replace(",1,2", ",,"), SITES, [], ["no readings"]),
    "twice": (GOOD.replace("a,b", "a,a"), SITES, [], ["'a' twice"]),
    "some offsets": (GOOD.replace("03:00", "03:00Z"), SITES, [], ["line 2", "--timezone"]),
    "skipped hour": (GOOD.replace("01-20", "03-31"), SITES, ["--timezone", "Europe/Paris"], ["line 4", "does not exist"]),
    "unknown zone": (GOOD, SITES, ["--timezone", "Mars/Olympus"], ["Mars/Olympus"]),
    "unknown column": (GOOD, SITES, ["--value-column", "c"], ["'c'", "--value-column"]),
    "which value": ("time,site,p,q\n" + ROWS.replace(",1,", ",a,1,"), SITES, [], ["'p', 'q'", "--value-column"]),
    "kilowatts": (GOOD.replace(",1,2", ",1000,2000"), SITES, [], ["--power-unit"]),
    "unknown unit": (GOOD, SITES, ["--power-unit", "hp"], ["'hp'", "kWh"]),
    "other sites": (GOOD, SITES.replace("\na,", "\nx,").replace("\nb,", "\ny,"), [], ["'a', 'b'", "'x', 'y'"]),
    "no capacity": (GOOD, "site,lat,lon\na,55,8\n", [], ["sites.csv", "capacity"]),
    "zero capacity": (GOOD, SITES.replace("9,5", "9,0"), [], ["sites.csv", "'b'", "above zero"]),
    "site twice": (GOOD, SITES + "a,55,8,5\n", [], ["'a' more than once"]),
    "no latitude": (GOOD, SITES.replace("56", ""), [], ["sites.csv, line 3", "'b' has no lat"]),
    "infinite latitude": (GOOD, SITES.replace("56", "inf"), [], ["sites.csv, line 3", "infinite"]),
    "swapped": (GOOD, SITES.replace("55,8", "138,-33"), [], ["'a'", "swapped"]),
    "metres": (GOOD, "site,x_km,y_km,capacity\na,450000,6100000,5\nb,460000,6150000,5\n", [], ["x_m"]),
}  # fmt: skip

# One process for all cases, for it takes a second to start.
RUN = """
import contextlib, io, json, resource, signal, sys
from windcore.cli import main
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 5 * 2**29,) * 2)
for name, arguments in json.load(sys.stdin).items():
    signal.alarm(20)
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            status = main(arguments)
        except Exception as error:
            status = repr(error)
    print(json.dumps([name, status, said.getvalue()]), flush=True)
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    commands = {}
    for name, (power, sites, flags, _) in CASES.items():
        folder = tmp_path_factory.mktemp("case")
        (folder / "power.csv").write_bytes(power if isinstance(power, bytes) else power.encode())
        (folder / "sites.csv").write_text(sites)
        files = [str(folder / "power.csv"), "--sites", str(folder / "sites.csv")]
        commands[name] = ["check", *files, *flags, "--out", str(folder / "out.csv")]
    run = subprocess.run(
        [sys.executable, "-c", RUN],
        input=json.dumps(commands),
        capture_output=True,
        text=True,
        check=True,
    )
    return {name: rest for name, *rest in map(json.loads, run.stdout.splitlines())}


@pytest.mark.parametrize("name", CASES)
def test_refusal(outcomes, name):
    status, message = outcomes[name]
    assert status == 2
    for part in CASES[name][3]:
        assert part in message


PEAK = """
import contextlib, io, sys
from windcore.cli import main
with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
    statuses = [main(["check", path]) for path in sys.argv[1:]]
print(*statuses, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def test_refusing_a_bomb_takes_little_more_memory_than_reading_a_good_file(tmp_path):
    (tmp_path / "good.csv").write_text(GOOD)
    (tmp_path / "bomb.gz").write_bytes(CASES["bomb"][0])
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("power.csv", bytes(300 * 2**20))

    def run(*names):
        command = [sys.executable, "-c", PEAK, *names]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        *statuses, kilobytes = map(int, printed.split())
        return statuses, kilobytes / 1000

    (good, usual), (bombs, peak) = run("good.csv"), run("bomb.gz", "bomb.zip")
    assert (good, bombs) == ([0], [2, 2])
    assert peak < usual + 200


def test_a_large_gzip_file_is_unpacked_whole(tmp_path):
    text = GOOD.encode() * 200_000
    (tmp_path / "large.gz").write_bytes(gzip.compress(text, 1))
    assert [data == text for _, data in contents(tmp_path / "large.gz")] == [True]
