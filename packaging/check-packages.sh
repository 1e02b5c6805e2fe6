#!/usr/bin/env bash
# Installs windcore in each way, outside the checkout, and runs it.
# Usage: check-packages.sh [wheel] [sdist] [git] [cmake]     (wheel and sdist need `make wheel`)
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

demo() {  # name, what to install, the back end that it must have
  "$root/.venv/bin/python" -m venv "$1"
  "$1/bin/pip" install --quiet "$2"
  "$1/bin/windcore" --version | grep "($3)"
  "$1/bin/windcore" demo --out "$1-demo" >/dev/null
  test -s "$1-demo/forecast.csv"
}

check_wheel() {
  demo wheel "$(echo "$root"/dist/*.whl)" cholmod
  wheel/bin/python - <<'PYTHON'
import re, sys
import windcore as wc
wc.fit(wc.simulate(5), wc.Model("st+t", solver="general", integration="mode"))
loaded = set(re.findall(r"/\S*lib(?:cholmod|c?c?amd|c?colamd|suitesparse|openblas|metis)\S*", open("/proc/self/maps").read()))
assert any("cholmod" in path for path in loaded) and all(path.startswith(sys.prefix) for path in loaded), loaded
PYTHON
}

check_sdist() { WINDCORE_CHOLMOD=OFF demo sdist "$(echo "$root"/dist/*.tar.gz)" eigen; }

check_git() { demo git "git+file://$root" cholmod; }

check_cmake() {
  export PATH=$root/.venv/bin:$PATH
  cmake -G Ninja -S "$root" -B library -DCMAKE_INSTALL_PREFIX="$work/prefix"
  cmake --build library
  cmake --install library >/dev/null
  cp -r "$root/examples/cpp" example
  cmake -G Ninja -S example -B example/build -DCMAKE_PREFIX_PATH="$work/prefix"
  cmake --build example/build
  example/build/forecast
}

[ $# -gt 0 ] || set -- wheel sdist git cmake
for way in "$@"; do
  "check_$way"
  echo "ok: $way"
done
