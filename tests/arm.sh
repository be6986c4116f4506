#!/usr/bin/env bash
# Runs the stored replays and the daemon on a Cortex-A72 under QEMU. It needs Debian 12 with qemu-user.
# Usage: tests/arm.sh BIN FOLDER, where BIN has this machine's mapest, and FOLDER keeps the ARM system.
set -euo pipefail
bin=$(realpath "$1") arm=$(realpath -m "$2") source=$PWD

if [ ! -e "$arm/ready" ]; then  # Debian's Python for arm64 is only unpacked, so this system stays as it is
    mkdir -p "$arm"/{lists,archives}/partial && touch "$arm/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o "Dir::State::lists=$arm/lists" -o "Dir::State::status=$arm/status" -o "Dir::Cache=$arm")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends -y python3.11 libstdc++6
    for package in "$arm"/archives/*.deb; do dpkg-deb --extract "$package" "$arm/root"; done
    "$bin/pip" install --quiet --disable-pip-version-check --target "$arm/packages" --only-binary :all: \
        --python-version 3.11 --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --constraint constraints.txt click hypothesis msgpack numba pydantic pytest pytest-timeout pyzmq
    touch "$arm/ready"
fi

python=(env "PYTHONPATH=$arm/packages:$source/service:$source/sim_plant:$source/drivers"
    qemu-aarch64 -cpu cortex-a72 -L "$arm/root" "$arm/root/usr/bin/python3.11")
"${python[@]}" -m pytest -q --timeout 3600 tests/test_stored_replay.py

cd "$(mktemp -d)"
"$bin/mapest" init pump
sed -i -E 's,^(\w+) = \{ bind = .*,\1 = { bind = "ipc://\1.socket" },' pump.toml
"${python[@]}" -m mapest serve pump.toml &
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -r "$PWD"' EXIT
"$bin/mapest" ctl pump.toml status --timeout 600 >/dev/null
"$bin/mapest" sim pump.toml --fast --samples 3000
"$bin/mapest" ctl pump.toml status | tee /dev/stderr | grep -F "received 3,000" >/dev/null
echo "The replays and the daemon work on aarch64."
