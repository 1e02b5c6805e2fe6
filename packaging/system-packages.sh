#!/bin/sh
# Installs those of the given Debian packages that are missing, and says so first.
set -eu
if ! command -v apt-get >/dev/null; then
  echo "This is not Debian or Ubuntu. If the build fails, install the likes of: $*" >&2
  exit 0
fi
missing=""
for package in "$@"; do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
echo "Installing with apt:$missing" >&2
root=""
[ "$(id -u)" = 0 ] || root=sudo
$root apt-get update -qq
# shellcheck disable=SC2086
$root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
