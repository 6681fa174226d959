# shellcheck shell=bash
# Part of apply-setup. Reads the file into $lines and $given.
# shellcheck disable=SC2004,SC2034,SC2154 # the variables are declared in apply-setup

# Sets $REPLY to $1 without the white space around it, including no-break spaces from a web page.
trim() {
    local before
    REPLY=$1
    while before=$REPLY; do
        REPLY=${REPLY#[[:space:]]} REPLY=${REPLY%[[:space:]]}
        REPLY=${REPLY#$'\xc2\xa0'} REPLY=${REPLY%$'\xc2\xa0'}
        [[ $REPLY != "$before" ]] || break
    done
}

# Sets $REPLY to $1 without a pair of quotes around it, straight or as TextEdit curls them.
unquote() {
    local open=$'\xe2\x80\x9c' close=$'\xe2\x80\x9d'
    case $1 in
    \"*\" | \'*\') REPLY=${1:1:-1} ;;
    "$open"*"$close") REPLY=${1:3:-3} ;;
    *) REPLY=$1 ;;
    esac
}

# Prints the file as UTF-8, from any encoding that Notepad saves in.
decode() {
    local encoding
    case $(od -An -N2 -tx1 "$file") in
    ' ff fe' | ' '??' 00') encoding=UTF-16LE ;;
    ' fe ff' | ' 00 '??) encoding=UTF-16BE ;;
    *) if iconv -f UTF-8 -t UTF-8 "$file" &>/dev/null; then encoding=UTF-8; else encoding=CP1252; fi ;;
    esac
    iconv -f $encoding -t UTF-8 "$file" 2>/dev/null | tr -d '\0'
}

parse() {
    local text line number=0 key value
    if (($(stat -c %s "$file") > 65536)) || ! text=$(decode) || [[ $text == '{\rtf'* ]]; then
        mistakes+=("The file is not plain text. Save it as plain text, in UTF-8.")
        is_unreadable=1
        return
    fi
    text=${text#"$bom"}
    text=${text//$'\r\n'/$'\n'}
    text=${text//$'\r'/$'\n'}
    mapfile -t lines <<<"${text%$'\n'}"
    for line in "${lines[@]}"; do
        number=$((number + 1))
        trim "$line"
        [[ $REPLY && $REPLY != '#'* ]] || continue
        if [[ $REPLY != *=* ]]; then
            mistakes+=("Line $number: this is not a setting. Write name = value on one line, or start the line with #.")
            continue
        fi
        trim "${line%%=*}"
        key=${REPLY,,}
        key=${key//[- ]/_}
        case $key in
        ssid | wifi_ssid) key=wifi_name ;;
        hostname) key=host_name ;;
        onewire | 1_wire) key=one_wire ;;
        timezone) key=time_zone ;;
        esac
        if [[ ! $key || " ${keys[*]} " != *" $key "* ]]; then
            # Not quoted, in case it is the first half of a password.
            mistakes+=("Line $number: there is no such setting. The settings are: ${keys[*]}.")
            continue
        fi
        key_at[number - 1]=$key
        trim "${line#*=}"
        if [[ $key == *_password && $REPLY == "$placeholder" ]]; then
            applied_before[$key]=1
            [[ ${given[$key]:-} ]] || unset "given[$key]"
            continue
        fi
        unquote "$REPLY"
        value=$REPLY
        [[ $value || ! ${applied_before[$key]:-} ]] || continue
        if [[ ${given[$key]:-} ]]; then
            [[ ! $value ]] || mistake "$key" "$key is set again on line $number. Keep one of the two."
            continue
        fi
        given[$key]=$value line_of[$key]=$number
        [[ $value != *[[:cntrl:]]* ]] || mistake "$key" "$key contains a tab or another control character."
    done
}
