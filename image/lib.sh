# shellcheck shell=bash
# Shared by the scripts in image/. Source it after cross/lib.sh; it runs nothing.
# shellcheck disable=SC2034,SC2154 # variables pass between this file, cross/lib.sh and the caller

signing=${SENTINEL_SIGNING_DIR:-${XDG_CONFIG_HOME:-$HOME/.config}/sentinel/signing}

# cached FOLDER/NAME SCRIPT ARGUMENT INPUT...: sets $stage to a folder in the cache that SCRIPT has
# filled, now or, unless $refresh is set, in an earlier run with the same script and inputs.
cached() {
    local stem=$cache/$1 script=$repo/image/$2 argument=$3
    stage=$stem-$(cat "$script" "${@:4}" | sha256sum | cut -c 1-12)
    mkdir -p "${stem%/*}"
    {
        flock 8
        [[ ${refresh:-} || ! -d $stage ]] || return 0
        say "making the ${1#*/}, which later builds reuse"
        rm -rf --one-file-system "$stem.new"
        "$script" "$stem.new" "$argument"
        rm -rf --one-file-system "$stem"-*
        mv "$stem.new" "$stage"
    } 8>"$stem.lock"
}

# Sets $kernel to the folder that make-kernel has filled.
cached_kernel() {
    cached kernel/kernel make-kernel "" "$repo"/image/{boards.py,device_tree.py,overlays/*}
    kernel=$stage
}

# Makes the signing key unless there is one. Cards take updates only from the key that built them.
find_signing_key() {
    local last=$cache/signing-certificate.pem
    signing=$(realpath -m "$signing")
    [[ $signing/ != "$repo"/* && $signing/ != "$(realpath -m "$cache")"/* ]] ||
        die "the signing key must be kept outside the repository and the cache, not in $signing"
    if [[ ! -e $signing/key.pem && ! -e $signing/certificate.pem ]]; then
        [[ ! -e $last ]] || die "earlier images were signed, but $signing has no key. Put it back, or name its" \
            "folder in SENTINEL_SIGNING_DIR. To start afresh, with a key that their cards refuse, delete $last"
        say "making a signing key in $signing. Keep a copy: without it, these cards cannot be updated"
        install -d -m 700 "$signing"
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 36500 -subj '/CN=Sentinel updates' \
            -keyout "$signing/key.pem" -out "$signing/certificate.pem" 2>/dev/null
    fi
    cmp -s <(openssl pkey -pubout -in "$signing/key.pem" || echo none) <(openssl x509 -noout -pubkey -in "$signing/certificate.pem") ||
        die "$signing must hold key.pem and the certificate.pem that goes with it"
    [[ ! -e $last ]] || cmp -s "$last" "$signing/certificate.pem" ||
        say "this is another key than the last build's, whose cards will refuse this update"
    cp "$signing/certificate.pem" "$last"
}
