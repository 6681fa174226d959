# shellcheck shell=bash
# Part of apply-setup. Writes the system's files from $settings.
# shellcheck disable=SC2004,SC2034,SC2154 # the variables are declared in apply-setup

# write PATH MODE[:GROUP] TEXT: replaces a file if it differs, so that a power cut leaves one or the other.
write() {
    [[ ! -f $1 || $(<"$1") != "$3" ]] || return 0
    printf '%s\n' "$3" >"$1.new"
    chmod "${2%:*}" "$1.new"
    [[ $2 != *:* ]] || chgrp "${2#*:}" "$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

remove() { [[ ! -e $1 ]] || rm "$1"; }

write_host_name() {
    local name=${settings[host_name]:-sentinel}
    write "$etc/hostname" 644 "$name"
    write "$etc/hosts" 644 "127.0.0.1 localhost"$'\n'"::1 localhost"$'\n'"127.0.1.1 $name"
    [[ $root ]] || echo "$name" >/proc/sys/kernel/hostname
}

write_time_zone() {
    local zone=/usr/share/zoneinfo/${settings[time_zone]:-Etc/UTC}
    [[ $(readlink "$etc/localtime") == "$zone" ]] || ln -sf "$zone" "$etc/localtime"
    [[ ! ${settings[time_zone]:-} ]] || variables+=("SENTINEL_TIME_ZONE=${settings[time_zone]}")
}

write_wifi() {
    local conf=$etc/wpa_supplicant/wpa_supplicant-wlan0.conf
    if [[ ${settings[wifi_name]:-} ]]; then
        write "$conf" 600 "$(wifi_conf "${settings[wifi_name]}" "${settings[wifi_password]:-}" "${settings[wifi_country]}")"
    else
        remove "$conf"
    fi
}

# The firmware reads this file, so a change takes another start.
write_one_wire() {
    local conf=$boot/one-wire.txt text=
    [[ ! ${settings[one_wire]:-} ]] ||
        text=$(printf '%s\n' '[pi'{02,3,4}$']\ndtoverlay=w1-gpio' '[pi5]' dtoverlay=w1-gpio-pi5 '[all]')
    [[ -f $conf && $(<"$conf") != "$text" ]] || return 0
    echo "$text" >"$conf"
    needs_restart=1
}

# Twenty characters, about 99 bits, with none that is easily misread when typed into a device.
make_password() { head -c 1024 /dev/random | tr -dc a-hjkmnp-z2-9 | cut -c 1-20; }

# The card's own Mosquitto has two logins: Sentinel's, and the one that Settings shows for devices.
make_broker_logins() {
    local user logins=$etc/mosquitto/passwd
    for user in sentinel device; do
        if [[ ! -s $etc/sentinel/broker-$user-password ]]; then
            remove "$logins"
            write "$etc/sentinel/broker-$user-password" 640:sentinel "$(make_password)"
        fi
    done
    [[ ! -s $logins ]] || return 0
    for user in sentinel device; do
        echo "$user:$(<"$etc/sentinel/broker-$user-password")"
    done >"$logins.hashed"
    mosquitto_passwd -U "$logins.hashed"
    chown mosquitto: "$logins.hashed"
    sync "$logins.hashed"
    mv "$logins.hashed" "$logins"
}

write_broker() {
    local outside=$etc/sentinel/outside-broker password=$etc/sentinel/outside-broker-password
    if [[ ${settings[broker_url]:-} ]]; then
        write "$outside" 644 "While this file exists, Mosquitto does not start."
        local username=${settings[broker_username]:-}
        username=${username//\\/\\\\}
        variables+=("SENTINEL_MQTT_URL=${settings[broker_url]}")
        [[ ! $username ]] || variables+=("SENTINEL_MQTT_USERNAME=\"${username//\"/\\\"}\"")
    else
        remove "$outside"
        make_broker_logins
        variables+=(SENTINEL_MQTT_USERNAME=sentinel SENTINEL_MQTT_PASSWORD_FILE=/etc/sentinel/broker-sentinel-password
            SENTINEL_MQTT_DEVICE_USERNAME=device SENTINEL_MQTT_DEVICE_PASSWORD_FILE=/etc/sentinel/broker-device-password)
    fi
    if [[ ${settings[broker_password]:-} ]]; then
        write "$password" 640:sentinel "${settings[broker_password]}"
        variables+=(SENTINEL_MQTT_PASSWORD_FILE=/etc/sentinel/outside-broker-password)
    else
        remove "$password"
    fi
}

write_ssh() {
    local host_key=$etc/ssh/ssh_host_ed25519_key
    if [[ ! ${settings[ssh_key]:-} ]]; then
        remove "$etc/ssh/authorized_keys"
        return
    fi
    if [[ ! -s $host_key ]]; then
        rm -f "$host_key".new*
        ssh-keygen -q -t ed25519 -N '' -C '' -f "$host_key.new"
        sync "$host_key".new*
        mv "$host_key.new.pub" "$host_key.pub"
        mv "$host_key.new" "$host_key"
    fi
    write "$etc/ssh/authorized_keys" 600 "${settings[ssh_key]}"
}
