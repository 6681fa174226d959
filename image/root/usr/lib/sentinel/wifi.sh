# shellcheck shell=bash
# What the scripts that deal with Wi-Fi share.
# shellcheck disable=SC2034 # for the scripts that source this file

readonly supplicant=wpa_supplicant@wlan0.service

# wifi_conf NAME PASSWORD COUNTRY: prints wpa_supplicant's settings.
wifi_conf() {
    local LC_ALL=C security
    # In hexadecimal a name needs no escaping. A pass phrase needs none either: it ends at the
    # last quote on its line.
    case ${#2} in
    0) security=key_mgmt=NONE ;;
    64) security="psk=$2" ;;
    *) security="psk=\"$2\"" ;;
    esac
    # A router that also allows WPA3 may insist on protected management frames.
    [[ ! $2 ]] || security+=$'\n    key_mgmt=WPA-PSK WPA-PSK-SHA256\n    ieee80211w=1'
    echo "ctrl_interface=/run/wpa_supplicant
country=$3
network={
    ssid=$(printf %s "$1" | od -An -v -tx1 | tr -d ' \n')
    scan_ssid=1
    $security
}"
}

addresses() { ip -4 -o address show scope global; }
is_on_wifi() { addresses | grep -q '^[0-9]*: wlan0 '; }
is_on_cable() { addresses | grep -qv '^[0-9]*: wlan0 '; }

# Prints "SIGNAL NAME" for each network in reach.
scan_networks() {
    ip link set wlan0 up
    # The radio may be busy with another scan, or iw may miss the end of its own. Both leave results.
    { timeout 20 iw dev wlan0 scan || iw dev wlan0 scan dump; } 2>/dev/null |
        awk '/^\tsignal: / { signal = int($2) } sub(/^\tSSID: /, "") { print signal, $0 }'
}

# Given wpa_supplicant's log on standard input, prints why the Pi is not on the network.
wifi_problem() {
    if wpa_cli -i wlan0 status 2>/dev/null | grep -q '^wpa_state=COMPLETED'; then
        echo "The Pi joined the network, but the router gave it no address."
    elif grep -q -e WRONG_KEY -e 'Trying to associate'; then
        echo "The network was found, but did not let the Pi in. Check the Wi-Fi password. The network must allow WPA2."
    else
        echo "The network was not found. Check its name, capitals included, and the country. It must allow WPA2, and a Pi 3 B or Zero 2 W sees only 2.4 GHz networks."
    fi
}
