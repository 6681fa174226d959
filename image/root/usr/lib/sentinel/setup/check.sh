# shellcheck shell=bash
# Part of apply-setup. Checks what is $given, and moves what is right into $settings.
# shellcheck disable=SC2004,SC2034,SC2154 # the variables are declared in apply-setup

# Sets $REPLY to what KEY will be if its group is accepted.
proposed() { REPLY=${given[$1]-${settings[$1]:-}}; }

# accept KEY...: puts these settings in force, all or none.
accept() {
    local key wrong=
    for key; do wrong+=${refused[$key]:-}; done
    for key; do
        [[ ! $wrong ]] || unset "given[$key]"
        [[ ! -v given[$key] ]] || settings[$key]=${given[$key]}
    done
}

# A file copied from another card says that a password was applied, which this card never saw.
check_still_known() {
    proposed "$1"
    [[ $REPLY || ! ${applied_before[$1]:-} ]] || mistake "$1" "this card does not know $1. Type it over $placeholder."
}

check_wifi() {
    local name password country
    [[ ! -v given[wifi_country] ]] || given[wifi_country]=${given[wifi_country]^^}
    [[ ${given[wifi_country]:-} != UK ]] || given[wifi_country]=GB
    proposed wifi_name && name=$REPLY
    proposed wifi_password && password=$REPLY
    proposed wifi_country && country=$REPLY
    if [[ ! $name ]]; then
        if [[ ${given[wifi_password]:-} ]]; then
            mistake wifi_password "there is a wifi_password, but no wifi_name."
        else
            given[wifi_password]=
        fi
    else
        check_still_known wifi_password
        ((${#name} <= 32)) || mistake wifi_name "wifi_name is longer than a network's name can be (32 bytes)."
        if [[ $password && ! $password =~ ^[0-9a-fA-F]{64}$ ]] && ((${#password} < 8 || ${#password} > 63)); then
            mistake wifi_password "wifi_password must have 8 to 63 characters, or be empty for an open network."
        fi
        if [[ ! $country =~ ^[A-Z]{2}$ ]] || ! grep -q "^$country" "$root/usr/share/zoneinfo/iso3166.tab"; then
            mistake wifi_country "Wi-Fi needs wifi_country: your country's two-letter code, such as US, GB or DE."
        fi
    fi
    accept wifi_name wifi_password wifi_country
}

check_host_name() {
    if [[ ${given[host_name]:-} ]]; then
        given[host_name]=${given[host_name],,}
        given[host_name]=${given[host_name]%.local}
        [[ ${given[host_name]} =~ ^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$ && ${given[host_name]} != localhost ]] ||
            mistake host_name "host_name may have only letters, digits and hyphens, as in sentinel-garage."
    fi
    accept host_name
}

check_time_zone() {
    local zone=${given[time_zone]:-}
    if [[ $zone ]]; then
        # In any case, and by the city alone if no other zone ends in it.
        zone=$(awk -v want="${zone// /_}" '
            BEGIN { want = tolower(want) }
            $1 == "Z" || $1 == "L" {
                name = $1 == "Z" ? $2 : $3
                city = tolower(name)
                if (city == want) exact = name
                sub(".*/", "", city)
                if (city == want) { cities++; by_city = name }
            }
            END { print exact ? exact : cities == 1 ? by_city : "" }' "$root/usr/share/zoneinfo/tzdata.zi")
        [[ $zone ]] || mistake time_zone "\"${given[time_zone]}\" is not a time zone. Write one like Europe/Berlin or America/New_York."
        given[time_zone]=$zone
    fi
    accept time_zone
}

check_broker() {
    local url
    [[ ! ${given[broker_url]:-} || ${given[broker_url]} == *://* ]] || given[broker_url]=mqtt://${given[broker_url]}
    proposed broker_url && url=$REPLY
    if [[ ! $url ]]; then
        if [[ ${given[broker_password]:-} ]]; then
            mistake broker_password "there is a broker_password, but no broker_url."
        else
            given[broker_password]=
        fi
    elif [[ $url == *@* ]]; then
        mistake broker_url "put the broker's login in broker_username and broker_password, not in broker_url."
    elif [[ ! $url =~ ^mqtts?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\])(:([1-9][0-9]{0,4}))?/?$ ]] || ((${BASH_REMATCH[3]:-0} > 65535)); then
        mistake broker_url "broker_url must look like mqtt://192.168.1.10:1883, or mqtts://… for TLS."
    elif proposed broker_password && [[ $REPLY ]] && proposed broker_username && [[ ! $REPLY ]]; then
        mistake broker_password "there is a broker_password, but no broker_username."
    else
        check_still_known broker_password
    fi
    accept broker_url broker_username broker_password
}

check_ssh_key() {
    local key=${given[ssh_key]:-}
    if [[ $key && $key != "${settings[ssh_key]:-}" ]]; then
        if [[ $key == *'PRIVATE KEY'* ]]; then
            mistake ssh_key "that is a private key; take it off the card. ssh_key is the one line in the file that ends in .pub."
        elif [[ ! $key =~ ^(ssh|ecdsa|sk)- ]] || ! ssh-keygen -l -f - <<<"$key" &>/dev/null; then
            mistake ssh_key "ssh_key must be a whole public key on one line, as in id_ed25519.pub."
        fi
    fi
    accept ssh_key
}

check_one_wire() {
    local answer=${given[one_wire]:-}
    case ${answer,,} in
    '') ;;
    yes | on | true) given[one_wire]=yes ;;
    no | off | false) given[one_wire]= ;;
    *) mistake one_wire "one_wire must be yes or no. The thermometers go on GPIO 4." ;;
    esac
    accept one_wire
}

# Not remembered: Sentinel keeps its hash, and it can be changed in Settings afterwards.
apply_admin_password() {
    local answer
    [[ ${given[admin_password]:-} && ! ${refused[admin_password]:-} ]] || return 0
    # It then stays in the file until the next start.
    if [[ ! $root ]] && ! "${0%/*}/update/may-open-store"; then
        refused[admin_password]=1
    elif ! answer=$(setpriv --reuid sentinel --regid sentinel --clear-groups \
        sentinel reset-password --data-dir "$root/var/lib/sentinel" --password-stdin 2>&1 <<<"${given[admin_password]}"); then
        answer=${answer//"${given[admin_password]}"/…}
        mistake admin_password "admin_password was not accepted: ${answer#error: }"
    fi
}
