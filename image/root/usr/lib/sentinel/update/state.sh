# shellcheck shell=bash
# What the scripts here know of releases and updates. All but `release` are in $updates:
#   release          this root's version and store format, as "VERSION FORMAT"
#   slot-a, slot-b   the same, for a slot whose release has run well
#   attempt          the update or return that is under way, as lines of "NAME VALUE"
#   outcome, untold  how the latest one ended, and that Sentinel has yet to say so
# shellcheck disable=SC2034 # for the scripts that source this file

readonly lib=/usr/lib/sentinel updates=/var/lib/sentinel-updates data=/var/lib/sentinel
readonly bundle=$updates/bundle.raucb described=/run/sentinel/bundle
read -r version format <$lib/release
read -r slot </run/sentinel/slot
if [[ $slot == a ]]; then other=b; else other=a; fi

on_trial() { [[ -e /run/sentinel/trial ]]; }

# The format of the store, or 0 if there is none yet.
store_format() { { grep -os 'format [0-9]*$' $data/store/format || echo 0; } | tr -dc 0-9; }

# save NAME LINE...: so that a power cut leaves the old file or the new.
save() {
    printf '%s\n' "${@:2}" >"$updates/$1.new"
    sync "$updates/$1.new"
    mv "$updates/$1.new" "$updates/$1"
    sync $updates
}

attempted() { sed -n "s/^$1 //p" $updates/attempt 2>/dev/null | tail -n 1; }

note_in_attempt() { save attempt "$(cat $updates/attempt 2>/dev/null)" "$1"; }

# Verifies every byte of $bundle, and copies its manifest and `release` to $described.
open_bundle() {
    local mounted=/run/sentinel/rauc/bundle status
    mkdir -p $described
    rauc --mount="${mounted%/*}" mount $bundle || return
    cp $mounted/{manifest.raucm,release} $described
    status=$?
    umount $mounted
    return $status
}

connected_interfaces() { ip -4 -o address show scope global | awk '!seen[$2]++ { print $2 }'; }

# health DATA_DIR [PREFIX...]: prints Sentinel's own findings, or fails if its store does not answer.
health() { "${@:2}" $lib/ask-sentinel "$1" /api/v1/system/health --post-data '' 2>/dev/null; }
