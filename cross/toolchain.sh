# shellcheck shell=bash
# Compiles Sentinel for another architecture. Source it after lib.sh.
# shellcheck disable=SC2034,SC2154 # variables pass between this file, lib.sh and the calling script

# select_arch NAME: sets $arch, $deb_arch, $target (Rust's name), $gnu (GCC's) and $runner, the
# words that go before a binary of that architecture to run it here.
select_arch() {
    arch=$1
    [[ $arch != host ]] || arch=$(uname -m)
    case $arch in
    aarch64 | arm64) arch=aarch64 deb_arch=arm64 target=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu ;;
    armv7 | armv7l | armhf) arch=armv7 deb_arch=armhf target=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf ;;
    x86_64 | amd64) arch=x86_64 deb_arch=amd64 target=x86_64-unknown-linux-gnu gnu=x86_64-linux-gnu ;;
    *) die "unknown architecture '$1'; choose aarch64, armv7 or host" ;;
    esac
    runner=()
    if ! is_native; then
        runner=("qemu-${gnu%%-*}" -L "/usr/$gnu")
        [[ $arch != aarch64 ]] || runner+=(-cpu cortex-a53)
    fi
}

is_native() { [[ $(rustc -vV | sed -n 's/^host: //p') == "$target" ]]; }

# Unpacks Debian's rustc, with its standard library for the target, and points cargo at it. It
# cannot be mixed with rustup's, and installing it would mean a foreign architecture in dpkg.
use_debian_rustc() {
    local dir=$cache/rustc/$deb_arch host compiler std llvm
    if [[ ! -x $dir/rustc ]]; then
        say "unpacking Debian's Rust compiler for $deb_arch"
        host=$(dpkg --print-architecture)
        private_apt "rustc-$deb_arch" "$(host_codename)" main "$host" "$deb_arch"
        # The -web packages follow Firefox, and so are years newer than a stable release's own.
        compiler=rustc
        ! apt-cache -c "$apt_conf" show rustc-web &>/dev/null || compiler=rustc-web
        local dev=libstd-rust${compiler#rustc}-dev
        std=$(dependency "$dev" '^libstd-rust')
        llvm=$(dependency "$std" '^libllvm')
        # shellcheck disable=SC2046 # one package a word
        need $(dependency "$llvm" '^lib(edit|ffi|xml2|z3|zstd)')
        rm -rf "$dir"
        unpack "$dir" "$compiler" "$std" "$llvm" "$dev:$host" "$dev:$deb_arch"
        cat >"$dir/rustc" <<'EOF'
#!/bin/sh
usr=$(dirname "$0")/usr
LD_LIBRARY_PATH=$(echo "$usr"/lib/*-linux-* | tr ' ' :) exec "$usr/bin/rustc" --sysroot "$usr" "$@"
EOF
        chmod +x "$dir/rustc"
    fi
    export RUSTC=$dir/rustc
}

# compile PROFILE: builds for the selected architecture and sets $binary. Holds a lock on the
# target folder until the caller closes descriptor 9 or exits, so that $binary stays this build's.
compile() {
    local profile=$1 toolchain=rustup
    mkdir -p "$cache"
    exec 9>"$cache/compile-$arch-$profile.lock"
    flock 9
    if ! is_native; then
        need "gcc-${gnu//_/-}" "libc6-dev-$deb_arch-cross"
        need_qemu qemu-user
        local variable=${target^^}
        export "CARGO_TARGET_${variable//-/_}_LINKER=$gnu-gcc"
        # Once Debian's compiler is unpacked, rustup has failed before; asking again costs a time-out.
        if [[ ! -d $(rustc --print sysroot)/lib/rustlib/$target ]] &&
            { [[ -x $cache/rustc/$deb_arch/rustc ]] || ! timeout 300 rustup target add "$target" 2>/dev/null; }; then
            use_debian_rustc
            toolchain=debian
        fi
    fi
    local dir=$cache/target/$toolchain folder=${profile/#dev/debug}
    local cargo_options=(--locked --manifest-path "$repo/Cargo.toml" --target-dir "$dir" --profile "$profile")
    if ! is_native; then
        cargo_options+=(--target "$target")
        folder=$target/$folder
    fi
    # Cargo compares times, not contents, so it could take another checkout's build for this one's.
    local owner=$dir/$folder/.checkout
    if [[ -e $owner && $(<"$owner") != "$repo" ]]; then
        cargo clean --quiet "${cargo_options[@]}" --package sentinel-appliance
    fi
    mkdir -p "${owner%/*}"
    echo "$repo" >"$owner"
    say "compiling for $target ($profile)"
    cargo build "${cargo_options[@]}" --bin sentinel 9>&-
    binary=$dir/$folder/sentinel
}
