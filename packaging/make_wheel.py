"""Builds dist/: an sdist, and a wheel that holds CHOLMOD, its libraries and their licences."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NOTICE = """This wheel bundles CHOLMOD, whose supernodal module is under the GNU GPL, version 2 or
later. The wheel as a whole therefore falls under the GPL. The libraries come from the Debian or
Ubuntu packages below, whose sources `apt-get source` fetches.

"""


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def module(*arguments: str | Path) -> None:
    run(sys.executable, "-m", *arguments)


def add_licences(unpacked: Path) -> None:
    """Copies each bundled library's copyright file, and the licence texts that those cite."""
    (info,) = unpacked.glob("*.dist-info")
    folder, lines = info / "licenses" / "bundled", []
    folder.mkdir(parents=True)
    for library in sorted(unpacked.glob("*.libs/*")):
        name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", library.name)  # less auditwheel's hash
        package = run("dpkg", "-S", f"*/{name}").split(":")[0]
        text = Path("/usr/share/doc", package, "copyright").read_text()
        (folder / f"{package}.txt").write_text(text)
        for cited in re.findall(r"/usr/share/common-licenses/[\w.-]*\w", text):
            if Path(cited).is_file():
                shutil.copy(cited, folder)
        lines.append(f"{name}: {package} {run('dpkg-query', '-W', '-f=${Version}', package)}\n")
    (folder / "NOTICE").write_text(NOTICE + "".join(lines))
    metadata = info / "METADATA"
    expression = "License-Expression: MIT AND MPL-2.0"
    metadata.write_text(
        metadata.read_text().replace(expression, f"{expression} AND GPL-2.0-or-later")
    )


def main() -> None:
    os.environ.setdefault("WINDCORE_CHOLMOD", "ON")
    dist = ROOT / "dist"
    dist.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        module("build", ROOT, "--outdir", work / "plain")  # the wheel is built from the sdist
        shutil.copy(next(work.glob("plain/*.tar.gz")), dist)
        module("auditwheel", "repair", next(work.glob("plain/*.whl")), "-w", work / "repaired")
        module("wheel", "unpack", next(work.glob("repaired/*.whl")), "-d", work / "unpacked")
        (unpacked,) = (work / "unpacked").iterdir()
        if any(unpacked.glob("*.libs/*")):
            add_licences(unpacked)
        module("wheel", "pack", unpacked, "-d", dist)
    print(*sorted(dist.iterdir()), sep="\n")


if __name__ == "__main__":
    main()
