#!/usr/bin/env bash
# Installs the agent as a service on Raspberry Pi OS or Debian. See docs/install.md.
set -euo pipefail
umask 022
PATH=$PATH:/usr/sbin:/sbin

here=$(dirname "$(readlink -f "$0")")
programs=/opt/sunahead
settings=/etc/sunahead
state=/var/lib/sunahead
unit=sunahead-agent.service
launcher=/usr/local/bin/sunahead-agent
# On 32-bit ARM these stand in for wheels.
debian_packages=(python3-onnxruntime python3-numpy python3-paho-mqtt python3-cryptography tzdata)

usage() {
    cat <<EOF
usage: sudo $0 [--site FILE] [--wheels DIR] [--python PYTHON]
       sudo $0 --uninstall [--purge]

  --site FILE      install this site file and the files that it names; default: keep the present one
  --wheels DIR     install from this folder alone, with no network; gather-wheels fills it
  --python PYTHON  default: /usr/bin/python3
  --uninstall      remove the service and the program, and keep the settings and the state
  --purge          with --uninstall: delete the settings, the state and the user too
EOF
}

refuse() { echo "install.sh: $*" >&2; exit 2; }
fail() { echo "install.sh: $*" >&2; exit 1; }
systemd_runs() { [ -d /run/systemd/system ]; }
require_root() { [ "$(id -u)" = 0 ] || refuse "this needs root. Run it with sudo."; }

# Not uname: 32-bit Raspberry Pi OS boots a 64-bit kernel on a Pi 4 or 5.
is_32_bit() { [ "$(getconf LONG_BIT)" != 64 ]; }
has_debian_packages() { [ "$(dpkg-query -Wf '${db:Status-Status}\n' "${debian_packages[@]}" 2>&1 | sort -u)" = installed ]; }

check_32_bit_system() {
    local why="this is a 32-bit system, where onnxruntime, which runs the models, comes only from Debian 13 for armhf"
    local remedy="Install a 64-bit system; a Pi 3 or later and a Zero 2 W can run one."
    [ "$(dpkg --print-architecture 2>/dev/null)" = armhf ] || refuse "$why, and this is not armhf. $remedy"
    [[ $(uname -m) != armv[56]* ]] || refuse "$why, and that needs ARMv7 or later. Use a newer controller."
    [ "$python" = /usr/bin/python3 ] || refuse "$why, and serves /usr/bin/python3 alone. Leave --python out."
    has_debian_packages && return
    [ -z "$wheels" ] || refuse "$why. With a network, run: sudo apt install ${debian_packages[*]}"
    [ -n "$(apt-cache madison python3-onnxruntime)" ] ||
        refuse "$why, and apt finds no python3-onnxruntime here. Run sudo apt update, or upgrade to Debian 13." \
            "Failing that, install a 64-bit system."
}

check_system() {
    if is_32_bit; then check_32_bit_system; fi
    command -v systemctl >/dev/null || refuse "this system has no systemd. Use deploy/container instead."
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        refuse "$python is not Python 3.11 or later. Use Debian 12 or later, or name one with --python."
    "$python" -c 'import ensurepip' 2>/dev/null ||
        refuse "$python cannot make an environment. Run: sudo apt install python3-venv"
    case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
    /home/* | /root/* | /tmp/*)
        refuse "$python is in a folder that the service cannot see. Name another with --python." ;;
    esac
}

# Sunahead is always named by its path: on a package index, that name may be a stranger's.
choose_source() {
    if [ -z "$wheels" ]; then
        [ -f "$here/../agent/sunahead_agent/cli.py" ] ||
            refuse "$here is not in Sunahead's source folder. Run it from there, or give --wheels."
        source=("$here/..")
        return
    fi
    local found=("$wheels"/sunahead-*.whl)
    if [ ${#found[@]} != 1 ] || [ ! -f "${found[0]}" ]; then
        refuse "$wheels must hold exactly one sunahead-*.whl. Fill it with deploy/gather-wheels."
    fi
    source=(--no-index --find-links "$wheels" "${found[0]}")
}

# Each run builds a new environment beside the one in use, so that a failure leaves that one whole.
build_release() {
    release=$(mktemp -d "$programs/release-XXXXXX")
    trap '[ "$(readlink "$programs/current")" = "$release" ] || rm -rf "$release"' EXIT
    chmod 755 "$release"
    echo "Installing into $release"
    if is_32_bit; then
        has_debian_packages ||
            DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${debian_packages[@]}" ||
            fail "apt could not install ${debian_packages[*]}, and the agent was not changed."
        "$python" -m venv --system-site-packages "$release"
        source=(--no-deps "${source[@]}")
    else
        "$python" -m venv "$release"
    fi
    "$release/bin/python" -m pip install --quiet --no-cache-dir --disable-pip-version-check \
        --only-binary=:all: "${source[@]}" ||
        fail "pip failed, and nothing was changed. Check the network, or that the wheels fit $("$python" -V)."
    "$release/bin/python" -I -c 'import cryptography, sunahead_agent.service.loop' ||
        fail "the agent does not load on this machine, and nothing was changed. The cause is above."
}

add_user_and_folders() {
    getent group sunahead >/dev/null || groupadd --system sunahead
    getent passwd sunahead >/dev/null ||
        useradd --system --gid sunahead --home-dir "$state" --shell /usr/sbin/nologin sunahead
    install -d -m 750 -o root -g sunahead "$settings"
    install -d -m 750 -o sunahead -g sunahead "$state"
    # `state_dir` defaults to "state" beside the site file, so a site file from another computer works unchanged.
    [ -e "$settings/state" ] || ln -sfn "$state" "$settings/state"
    install -m 644 "$here/site.example.toml" "$settings/"
}

# A file that it replaces stays as NAME.previous.
put_setting() {
    local from=$1 to=$settings/$2
    if ! cmp -s "$from" "$to"; then
        if [ -e "$to" ]; then
            cp -p "$to" "$to.previous"
            replaced+=("$to")
        fi
        install -D -m 640 -o root -g sunahead "$from" "$to"
    fi
    chgrp sunahead "$to"
    chmod 640 "$to"
}

switch_to() {
    ln -sfn "$1" "$programs/next"
    mv -T "$programs/next" "$programs/current"
}

start_or_go_back() {
    systemctl daemon-reload
    systemctl restart "$unit" && return # it waits until the agent says that it is ready
    journalctl --unit "$unit" --lines 15 --no-pager >&2 || true
    [ -n "$previous" ] || fail "the agent did not start. Mend what its log says above, and run this again."
    for file in "${replaced[@]}"; do mv "$file.previous" "$file"; done
    switch_to "$previous"
    if [ -f "$previous/$unit" ]; then install -m 644 "$previous/$unit" /etc/systemd/system/; fi
    systemctl daemon-reload
    systemctl restart "$unit" || true
    fail "the agent did not start, so the version and the settings from before are back. Its log is above."
}

install_agent() {
    check_system
    choose_source
    [ -z "$site" ] || [ -f "$site" ] || refuse "$site: no such file. Write one with: sunahead init"
    require_root
    mkdir -p "$programs"
    exec 9<"$programs"
    flock --nonblock 9 || fail "another install is under way. Wait for it to end."
    previous="" # what there is to go back to
    if [ -f "$settings/site.toml" ]; then previous=$(readlink "$programs/current" || true); fi
    build_release

    local named="" name
    if [ -z "$site" ] && [ -f "$settings/site.toml" ]; then site=$settings/site.toml; fi
    if [ -n "$site" ]; then named=$("$release/bin/python" -I "$here/site_files.py" "$site" "$state"); fi
    add_user_and_folders
    if [ -n "$site" ]; then put_setting "$site" site.toml; fi
    while IFS= read -r name; do
        if [ -n "$name" ]; then put_setting "$(dirname "$site")/$name" "$name"; fi
    done <<<"$named"

    install -m 644 "$here/$unit" "$release/"
    install -m 644 "$here/$unit" /etc/systemd/system/
    switch_to "$release"
    ln -sfn "$programs/current/bin/sunahead-agent" "$launcher"
    if [ -z "$site" ]; then
        echo "Installed, and not started: there is no site file yet. Edit a copy of"
        echo "$here/site.example.toml, then run this again with --site FILE."
    elif systemd_runs; then
        systemctl --quiet enable "$unit"
        start_or_go_back
        echo "The agent is running. Its log: journalctl -fu sunahead-agent"
        echo "What it hears: sudo -u sunahead sunahead-agent check --site $settings/site.toml"
    else
        systemctl --quiet enable "$unit"
        echo "Installed. systemd is not running, so the agent starts at the next boot."
    fi
    find "$programs" -maxdepth 1 -name 'release-*' ! -path "$release" -exec rm -rf {} +
}

uninstall_agent() {
    require_root
    if [ -f "/etc/systemd/system/$unit" ]; then
        if systemd_runs; then systemctl stop "$unit"; fi
        systemctl --quiet disable "$unit"
        rm "/etc/systemd/system/$unit"
        if systemd_runs; then systemctl daemon-reload; fi
    fi
    if [[ $(readlink "$launcher") == "$programs"/* ]]; then rm "$launcher"; fi
    # Only what this script made: a checkout may live in this folder too.
    rm -rf "$programs"/release-?????? "$programs/current" "$programs/next"
    rmdir "$programs" 2>/dev/null || true
    if ! $purge; then
        echo "Removed. The settings in $settings and the state in $state are kept; --purge deletes them."
        return
    fi
    rm -rf "$settings" "$state" "/etc/systemd/system/$unit.d"
    if getent passwd sunahead >/dev/null; then userdel sunahead; fi
    if getent group sunahead >/dev/null; then groupdel sunahead; fi
    echo "Removed, with the settings, the state and the user."
}

site="" wheels="" python=/usr/bin/python3 uninstall=false purge=false replaced=()
while [ $# -gt 0 ]; do
    case $1 in
    --site | --wheels | --python)
        [ -n "${2:-}" ] || refuse "$1 needs a value. See --help."
        printf -v "${1#--}" %s "$2"
        shift
        ;;
    --uninstall) uninstall=true ;;
    --purge) purge=true ;;
    -h | --help) usage && exit ;;
    *) refuse "$1 is not an option. See --help." ;;
    esac
    shift
done
if $uninstall; then
    uninstall_agent
elif $purge; then
    refuse "--purge goes with --uninstall."
else
    install_agent
fi
