#!/bin/sh
# Run the QGIS tests against Debian 13's QGIS 3.40, in a chroot. Needs root and debootstrap.
#
#   tools/test_qgis_in_debian13.sh FOLDER [pytest arguments]
#
# FOLDER, outside the checkout, takes about 3.5 GB and is reused by later runs.
set -eu

root=$(realpath -m "${1:?Give a folder for the chroot.}")
shift
checkout=$(realpath "$(dirname "$0")/..")
case "$root/" in // | "$checkout"/*) echo "Give a new folder outside the checkout." >&2; exit 2 ;; esac

if [ ! -e "$root/etc/debian_version" ]; then
    debootstrap --variant=minbase --include=ca-certificates trixie "$root" ${DEBIAN_MIRROR:-}
fi

# The chroot reaches its packages as this machine does.
mkdir -p "$root/checkout" "$root/usr/local/share/ca-certificates"
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
[ ! -e /etc/pip.conf ] || cp -L /etc/pip.conf "$root/etc/"
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host.crt"

# The mounts live in a namespace of their own, and so end with this command, however it ends.
exec unshare --mount sh -eu -c '
    root=$1 checkout=$2
    shift 2
    mount -t proc proc "$root/proc"
    mount --rbind /dev "$root/dev"
    mount --bind -o ro "$checkout" "$root/checkout"
    exec chroot "$root" sh -eu -c "$0" sh "$@"
' '
    export PATH=/usr/sbin:/usr/bin LANG=C.UTF-8
    export PIP_CERT=/etc/ssl/host.crt REQUESTS_CA_BUNDLE=/etc/ssl/host.crt SSL_CERT_FILE=/etc/ssl/host.crt
    if [ ! -e /venv/bin/pip ]; then
        apt-get update
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
            qgis python3-qgis qgis-providers python3-venv xvfb fonts-dejavu-core
        python3 -m venv /venv
    fi
    rm -rf /source
    mkdir /source
    cd /checkout
    cp -r pyproject.toml README.md LICENSE geokrig qgis_plugin tools tests data docs /source
    cd /source
    /venv/bin/pip install --quiet --editable . pytest hypothesis
    dpkg-query --show qgis
    exec /venv/bin/python -m pytest tests/qgis "$@"
' "$root" "$checkout" "$@"
