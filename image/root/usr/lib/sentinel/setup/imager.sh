# shellcheck shell=bash
# Part of apply-setup. Takes settings from the files that Raspberry Pi Imager writes, and wipes those.
# They are read as data, in the few shapes that Imager gives them; nothing in them is run.
# shellcheck disable=SC2004,SC2034,SC2154 # the variables are declared in apply-setup

readonly imager_files=(user-data network-config meta-data firstrun.sh)
declare -A from_imager=()

imager_text() { [[ ! -f $boot/$1 ]] || head -c 65536 "$boot/$1" | tr -d '\0' | tr '\r' '\n' | sed "1s/^$bom//;\$a\\"; }

# Sets $REPLY to a YAML value without its quotes and escapes.
yaml_value() {
    local rest
    trim "$1"
    [[ $REPLY == \"*\" ]] || { unquote "$REPLY" && return; }
    rest=${REPLY:1:-1} REPLY=
    while [[ $rest =~ ^([^\\]*)\\(x[0-9a-fA-F]{2}|.)(.*)$ ]]; do
        REPLY+=${BASH_REMATCH[1]} rest=${BASH_REMATCH[3]}
        case ${BASH_REMATCH[2]} in
        x?? | [bfnrt]) printf -v REPLY "%s\\${BASH_REMATCH[2]}" "$REPLY" ;;
        *) REPLY+=${BASH_REMATCH[2]} ;;
        esac
    done
    REPLY+=$rest
}

read_user_data() {
    local line
    while IFS= read -r line; do
        case $line in
        hostname:*) yaml_value "${line#*:}" && from_imager[host_name]=$REPLY ;;
        timezone:*) yaml_value "${line#*:}" && from_imager[time_zone]=$REPLY ;;
        *)
            [[ ! ${from_imager[ssh_key]:-} && $line =~ ^\ *-\ +([\"\']?(ssh|ecdsa|sk)-.*) ]] || continue
            yaml_value "${BASH_REMATCH[1]}" && from_imager[ssh_key]=$REPLY
            ;;
        esac
    done < <(imager_text user-data)
}

read_network_config() {
    local line before='' is_escaped=''
    while IFS= read -r line; do
        trim "$line" && line=$REPLY
        [[ $line && $line != '#'* ]] || continue
        if [[ $before == access-points: ]]; then
            # Imager 1 puts quotes around the name and escapes nothing. Imager 2 begins with "network:".
            if [[ $is_escaped ]]; then yaml_value "${line%:*}"; else unquote "${line%:*}"; fi
            from_imager[wifi_name]=$REPLY
        else
            case $line in
            network:) is_escaped=1 ;;
            password:*) yaml_value "${line#*:}" && from_imager[wifi_password]=$REPLY ;;
            regulatory-domain:*) yaml_value "${line#*:}" && from_imager[wifi_country]=$REPLY ;;
            esac
        fi
        before=$line
    done < <(imager_text network-config)
}

# Prints the words of a shell command, each ended by a NUL. Imager 1 writes an apostrophe as \'.
shell_words() {
    local line=$1
    xargs true <<<"$line" 2>/dev/null || line=${line//\\\'/\'\\\'\'}
    xargs printf '%s\0' <<<"$line" 2>/dev/null
}

read_first_run() {
    local line words
    while IFS= read -r line; do
        [[ $line =~ ^\ */[a-z/-]*/imager_custom\ (.*) ]] || continue
        mapfile -d '' words < <(shell_words "${BASH_REMATCH[1]}")
        [[ ${words[1]:-} != -[hk] ]] || words=("${words[0]}" "${words[@]:2}")
        case ${words[0]:-} in
        set_hostname) from_imager[host_name]=${words[1]:-} ;;
        set_timezone) from_imager[time_zone]=${words[1]:-} ;;
        enable_ssh) from_imager[ssh_key]=${words[1]:-} ;;
        set_wlan) from_imager+=([wifi_name]=${words[1]:-} [wifi_password]=${words[2]:-} [wifi_country]=${words[3]:-}) ;;
        esac
    done < <(imager_text firstrun.sh)
}

# Fills in what the set-up file leaves empty.
adopt_from_imager() {
    local key
    [[ -f $boot/user-data || -f $boot/network-config || -f $boot/firstrun.sh ]] || return 0
    read_user_data
    read_network_config
    read_first_run
    if [[ ${given[wifi_name]:-} ]]; then
        unset 'from_imager[wifi_password]'
    elif [[ ! ${from_imager[wifi_name]:-} ]] && grep -qs -e '^ *wifis:' -e 'wpa_supplicant' "$boot"/{network-config,firstrun.sh}; then
        mistakes+=("Imager's Wi-Fi settings were not understood. Type them in this file.")
        unset 'from_imager[wifi_password]'
    fi
    if [[ ! ${from_imager[wifi_country]:-} ]]; then
        from_imager[wifi_country]=$(imager_text cmdline.txt | sed -n 's/.*ieee80211_regdom=\([A-Za-z]*\).*/\1/p')
    fi
    if [[ ! ${from_imager[wifi_country]} && ${from_imager[wifi_name]:-} ]]; then
        from_imager[wifi_country]=$(zone=${from_imager[time_zone]:-} awk '!/^#/ && $3 == ENVIRON["zone"] { print $1 }' "$root/usr/share/zoneinfo/zone.tab")
    fi
    for key in "${keys[@]}"; do
        [[ ! ${from_imager[$key]:-} || ${given[$key]:-} || ${applied_before[$key]:-} ]] || adopt "$key" "${from_imager[$key]}"
    done
}

# They hold the Wi-Fi key, and the hash of a password.
wipe_imager_files() {
    local name
    for name in "${imager_files[@]}"; do
        [[ -f $boot/$name ]] || continue
        sync -f "$etc" "$boot"
        shred --iterations=0 --zero "$boot/$name"
        rm "$boot/$name"
    done
}
