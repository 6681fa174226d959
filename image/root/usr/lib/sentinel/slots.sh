# shellcheck shell=dash
# Reads and writes slot.txt, which config.txt includes. The initramfs has a copy of this file.
# shellcheck disable=SC2034 # for the scripts that source this file

# read_slots BOOT_DIR: sets $next, which the firmware starts, and $proven, which passed its trial.
read_slots() {
    next=a proven=a
    ! grep -qs '^os_prefix=b/' "$1/slot.txt" || next=b
    ! grep -qs '^# proven: b' "$1/slot.txt" || proven=b
}

# write_slots BOOT_DIR NEXT PROVEN: in place, at the same length and within one sector, so that a
# power cut leaves the old text or the new.
write_slots() {
    local file="$1/slot.txt" line='#os_prefix=b/' keep=notrunc, text
    [ "$2" = a ] || line='os_prefix=b/
'
    text="# With a # before the next line the Pi starts slot a; without, slot b.
$line
# proven: $3"
    # An editor may have changed the length.
    [ "$(stat -c %s "$file" 2>/dev/null)" = $((${#text} + 1)) ] || keep=
    echo "$text" | dd of="$file" conv=${keep}fsync status=none
}
