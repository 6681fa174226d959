# shellcheck shell=bash
# Shared by the scripts in cross/ and image/. Source it; it runs nothing.

repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Outside the checkout, so that a fresh clone reuses what an earlier one built.
cache=${SENTINEL_BUILD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/sentinel}
# shellcheck disable=SC2034 # for the scripts that source this file
dist=$repo/dist
keyring=/usr/share/keyrings/debian-archive-keyring.gpg
PATH=$PATH:/usr/sbin:/sbin

say() { printf '[%4ds] %s\n' "$SECONDS" "$*" >&2; }

report() { say "${1#"$repo"/}: $(stat -c %s "$1" | numfmt --to=si --format=%.1f)B"; }

die() {
    printf '%s: %s\n' "$0" "$*" >&2
    exit 1
}

# Prints the comment at the top of the calling script.
usage() { sed -n '2,/^[^#]/s/^# \?//p' "$0"; }

crate_version() { sed -n '0,/^version = /s/^version = "\(.*\)"/\1/p' "$repo/Cargo.toml"; }

host_codename() { sed -n 's/^VERSION_CODENAME=//p' /etc/os-release; }

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

host_apt() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@" >&2
}

installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

# need PACKAGE...: installs those that this machine lacks.
need() {
    local package missing=()
    for package; do installed "$package" || missing+=("$package"); done
    ((${#missing[@]})) || return 0
    command -v apt-get >/dev/null || die "this needs Debian's ${missing[*]}; run it on Debian or in a Debian container"
    say "installing ${missing[*]}"
    host_apt update || say "apt-get update failed; going on with the lists at hand"
    host_apt install -y --no-remove --no-install-recommends "${missing[@]}"
}

# need_qemu PACKAGE: as `need`, but Debian 12 takes QEMU 10 from backports. Its own 7.2 has no
# static qemu-user, and conflicts with any part of 10 that is already installed.
need_qemu() {
    installed "$1" && return
    if [[ $(host_codename) != bookworm ]]; then
        need "$1"
        return
    fi
    say "installing $1 from bookworm-backports"
    private_apt qemu bookworm main "$(dpkg --print-architecture)"
    host_apt -c "$apt_conf" -o Dir::State::status=/var/lib/dpkg/status \
        install -y --no-remove --no-install-recommends -t bookworm-backports "$1"
}

# mirror LABEL OVERRIDE: the address that this machine's apt uses for the archive with that label.
mirror() {
    local uri=$2
    # shellcheck disable=SC2016 # apt expands it
    local query=(apt-get indextargets --format '$(REPO_URI)' "Label: $1")
    [[ $uri ]] || uri=$("${query[@]}" | sed -n 1p)
    if [[ ! $uri ]]; then
        host_apt update
        uri=$("${query[@]}" | sed -n 1p)
    fi
    [[ $uri ]] || die "apt knows no '$1' archive; set DEBIAN_MIRROR and DEBIAN_SECURITY_MIRROR"
    echo "$uri"
}

# apt_sources SUITE COMPONENTS: the lines of a sources.list.
apt_sources() {
    local main security
    main=$(mirror Debian "${DEBIAN_MIRROR:-}") || return
    security=$(mirror Debian-Security "${DEBIAN_SECURITY_MIRROR:-}") || return
    printf "deb [signed-by=$keyring] %s %s $2\n" \
        "$main" "$1" "$main" "$1-updates" "$main" "$1-backports" "$security" "$1-security"
}

# private_apt NAME SUITE COMPONENTS ARCH...: makes an apt state that leaves the machine's own
# sources and architectures alone, and sets $apt_conf to the file to give to `apt-get -c`.
private_apt() {
    local dir=$cache/apt/$1 suite=$2 components=$3
    shift 3
    mkdir -p "$dir"/{lists/partial,cache/archives/partial,empty}
    : >"$dir/status"
    apt_sources "$suite" "$components" >"$dir/sources.list"
    apt_conf=$dir/apt.conf
    cat >"$apt_conf" <<EOF
Dir::State::lists "$dir/lists";
Dir::State::status "$dir/status";
Dir::Cache "$dir/cache";
Dir::Etc::sourcelist "$dir/sources.list";
Dir::Etc::sourceparts "$dir/empty";
APT::Sandbox::User "$(id -un)";
APT::Architecture "$1";
#clear APT::Architectures;
APT::Architectures { $(printf '"%s"; ' "$@")};
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
EOF
    apt-get -qq -c "$apt_conf" update >&2
}

# unpack DIR PACKAGE...: downloads packages through $apt_conf and unpacks them, running no script.
unpack() {
    local dir=$1 debs deb
    shift
    mkdir -p "$dir"
    debs=$(mktemp -d "$cache/debs.XXXXXX")
    (cd "$debs" && apt-get -qq -c "$apt_conf" download "$@" >&2)
    for deb in "$debs"/*.deb; do
        dpkg-deb -x "$deb" "$dir"
        dpkg-deb -W "$deb" >>"$dir/packages.txt"
    done
    rm -r "$debs"
}

# dependency PACKAGE PATTERN: the names, matching PATTERN, that PACKAGE depends on in $apt_conf.
dependency() {
    apt-cache -c "$apt_conf" depends --important "$1" | awk '{ print $NF }' | sed 1d | grep -E "$2"
}
