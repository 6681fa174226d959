# shellcheck shell=bash
# Part of serve. Verifies and installs a bundle, and goes back to the other slot.
# shellcheck disable=SC2154 # the variables are declared in state.sh

take_turn() {
    exec 7>/run/sentinel/update.lock
    flock -n 7 || refuse "Another update is under way. Wait until it has ended."
    [[ -e /run/sentinel/settled ]] || refuse "This release is still on trial. Try again in a few minutes."
}

# Why open_bundle failed, given what it said.
fault_in_bundle() {
    local again="Download or copy it again." size payload
    size=$(stat -c %s "$bundle")
    # A bundle is a SquashFS, whose header gives its length, and then its signature.
    payload=$(od -An -tu8 -j40 -N8 "$bundle" 2>/dev/null)
    if ! cmp -sn4 "$bundle" <(echo hsqs); then
        echo "This is not an update. Choose the file whose name ends in .raucb."
    elif [[ $1 == *'Verified '* ]]; then
        echo "This update is genuine, but could not be opened: ${1##*$'\n'}"
    elif [[ $1 == *'Verify error'* ]]; then
        echo "This update is signed with another key than this card's. Take one from whoever built the card's image."
    elif [[ $1 == *'signature verification failed'* ]]; then
        echo "This update was altered after it was signed. $again"
    elif ((size >= ${payload:-size + 1} && size < payload + 4096)); then
        echo "This update is not signed. Take one that image/build made."
    else
        echo "This update is cut short, or its end is damaged. $again"
    fi
}

receive() {
    local said free new_version new_format
    take_turn
    trap 'rm -f "$bundle"' EXIT
    rm -f "$bundle"
    # Sentinel needs room meanwhile, for its backup and its events.
    free=$(($(df --output=avail -B1 "$updates" | tail -n 1) - (128 << 20)))
    head -c $((free > 0 ? free : 0)) >"$bundle"
    [[ $(head -c 1 | wc -c) == 0 ]] || refuse "The card has too little room for this update. Shorten the retention in Settings, or move to a larger card."

    said=$(open_bundle 2>&1) || refuse "$(fault_in_bundle "$said")"
    said=$(sed -n 's/^compatible=//p' "$described/manifest.raucm")
    grep -qxF "compatible=$said" /etc/rauc/system.conf ||
        refuse "This update is for another board ($said). Take the one for a Raspberry Pi."
    read -r new_version new_format <"$described/release"
    ((new_format >= $(store_format))) ||
        refuse "$new_version is too old to read the data that is stored here. Flash it to a card, and restore a backup from its time."
    sync "$bundle"
    trap - EXIT
    echo "ok $new_version"
}

# begin_attempt KIND VERSION: also notes what works now, which is what the trial must match.
begin_attempt() {
    local broker=no
    [[ $(health "$data") != *true* ]] || broker=yes
    save attempt "kind $1" "slot $other" "version $2" "id $(</proc/sys/kernel/random/uuid)" \
        "broker $broker" "interfaces $(connected_interfaces | xargs)"
}

install_bundle() {
    local new_version line error=
    take_turn
    [[ -e $bundle ]] || refuse "No update has been received. Send it again."
    read -r new_version _ <"$described/release"
    begin_attempt update "$new_version"
    shopt -s lastpipe
    set -o pipefail
    if rauc install "$bundle" 2>&1 | while read -r line; do
        [[ $line != LastError:* ]] || error=${line#*:}
        [[ ! $line =~ ^([0-9]+)% ]] || echo "progress ${BASH_REMATCH[1]}" || true
    done; then
        end_with reboot
    else
        rm "$bundle" "$updates/attempt"
        systemctl stop rauc.service
        refuse "$new_version could not be written, and $version goes on running. Try again; if it fails again, the card may be worn out. RAUC said:$error"
    fi
}

# Prints nothing if the other slot can be started.
why_not_go_back() {
    local other_version other_format
    if [[ ! -e $updates/slot-$other ]]; then
        echo "The card holds no other release that is known to work."
        return
    fi
    read -r other_version other_format <"$updates/slot-$other"
    ((other_format >= $(store_format))) ||
        echo "$other_version cannot read the data as it is now stored. To go back, flash it to a card and restore the backup from before the update."
}

go_back() {
    local reason
    take_turn
    reason=$(why_not_go_back)
    [[ ! $reason ]] || refuse "$reason"
    rm -f "$bundle"
    begin_attempt return "$(cut -d' ' -f1 "$updates/slot-$other")"
    "$lib/update/rauc-backend" set-primary "$other" || refuse "The card could not be written. It may be worn out."
    end_with reboot
}
