"""Build the source distribution and a self-contained wheel in dist/. `make wheel` runs this.

auditwheel copies CHOLMOD and the libraries that it needs into the wheel. Their licences are then
added from the system's packages, so this script needs Debian or Ubuntu.
"""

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
    """Run a command, and return what it printed."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def run_module(*arguments: str | Path) -> None:
    run(sys.executable, "-m", *arguments)


def add_licences(unpacked: Path) -> None:
    """Add the bundled libraries' licences to an unpacked wheel, and the GPL to its metadata.

    Each library brings its package's copyright file, and the licence texts which that file cites.
    """
    (dist_info,) = unpacked.glob("*.dist-info")
    folder = dist_info / "licenses" / "bundled"
    folder.mkdir(parents=True)
    notice_lines = []
    for library in sorted(unpacked.glob("*.libs/*")):
        # auditwheel adds a hash to the file's name, and dpkg knows the name without it.
        name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", library.name)
        package = run("dpkg", "-S", f"*/{name}").split(":")[0]
        copyright_text = Path("/usr/share/doc", package, "copyright").read_text()
        (folder / f"{package}.txt").write_text(copyright_text)
        for cited in re.findall(r"/usr/share/common-licenses/[\w.-]*\w", copyright_text):
            if Path(cited).is_file():
                shutil.copy(cited, folder)
        version = run("dpkg-query", "-W", "-f=${Version}", package)
        notice_lines.append(f"{name}: {package} {version}\n")
    (folder / "NOTICE").write_text(NOTICE + "".join(notice_lines))
    metadata = dist_info / "METADATA"
    expression = "License-Expression: MIT AND MPL-2.0"
    metadata.write_text(
        metadata.read_text().replace(expression, f"{expression} AND GPL-2.0-or-later")
    )


def main() -> None:
    """Build both distributions, bundle the libraries into the wheel, and list dist/."""
    os.environ.setdefault("WINDCORE_CHOLMOD", "ON")
    dist = ROOT / "dist"
    dist.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        run_module("build", ROOT, "--outdir", work / "plain")  # the wheel is built from the sdist
        shutil.copy(next(work.glob("plain/*.tar.gz")), dist)
        run_module("auditwheel", "repair", next(work.glob("plain/*.whl")), "-w", work / "repaired")
        run_module("wheel", "unpack", next(work.glob("repaired/*.whl")), "-d", work / "unpacked")
        (unpacked,) = (work / "unpacked").iterdir()
        if any(unpacked.glob("*.libs/*")):
            add_licences(unpacked)
        run_module("wheel", "pack", unpacked, "-d", dist)
    print(*sorted(dist.iterdir()), sep="\n")


if __name__ == "__main__":
    main()
