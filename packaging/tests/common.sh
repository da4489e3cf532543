# What the packaging tests share.

step() { printf '\n== %s\n' "$*"; }

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

expect() {
    local wanted=$1 got
    got=$("${@:2}") || true
    [ "$got" = "$wanted" ] || fail "\`${*:2}\` gave '$got', not '$wanted'"
}

# `set -e` takes no notice of a command that starts with `!`.
refuse() { if "$@"; then fail "\`$*\` succeeded"; fi; }

eventually() {
    local deadline=$((SECONDS + 90))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "\`$*\` never succeeded"
        sleep 0.2
    done
}

# From an empty folder, so that the binary cannot lean on the source tree.
runs_demo() (
    binary=$(realpath "$1") folder=$(mktemp -d)
    cd "$folder" || exit
    "$binary" demo --listen 127.0.0.1:0 --http 127.0.0.1:0 >output 2>&1 &
    demo=$!
    trap 'kill $demo 2>/dev/null || true; tail -n 20 output; rm -r "$folder"' EXIT
    eventually grep -E '^[1-9][0-9]* traps became [1-9][0-9]* messages' output
    kill $demo
    wait $demo
    trap 'rm -r "$folder"' EXIT
)
