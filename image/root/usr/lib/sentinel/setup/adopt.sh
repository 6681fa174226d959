# shellcheck shell=bash
# Part of apply-setup. Puts a setting from Imager, the hotspot or Settings into the file, as if it had
# been typed there. So the file always shows what is in force, and can always change it.
# shellcheck disable=SC2004,SC2034,SC2154 # the variables are declared in apply-setup

# adopt KEY VALUE
adopt() {
    local key=$1 value=$2 shown=$2 index found=
    trim "$value" && unquote "$REPLY"
    [[ $REPLY == "$value" ]] || shown=\"$value\"
    # Even if it is refused: the next start then asks for it again.
    [[ $key != *_password || ! $value ]] || shown=$placeholder
    unset "refused[$key]" "applied_before[$key]"
    given[$key]=$value
    for index in "${!key_at[@]}"; do
        [[ ${key_at[index]} == "$key" ]] || continue
        lines[index]="$key ="
        found=${found:-$index}
    done
    found=${found:-${#lines[@]}}
    key_at[found]=$key line_of[$key]=$((found + 1)) has_adopted=1
    if [[ $value == *[[:cntrl:]]* ]] || ! iconv -f UTF-8 -t UTF-8 <<<"$value" &>/dev/null; then
        mistake "$key" "$key contains a control character, or is not UTF-8. Type it here."
        shown=
    fi
    lines[found]="$key = $shown"
}

adopt_wifi_from_input() {
    local key value
    for key in wifi_name wifi_password wifi_country; do
        IFS= read -r value
        adopt $key "$value"
    done
}
