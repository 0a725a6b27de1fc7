#!/bin/bash
# left_out.sh DLEPGW: a gateway with DLEP alone has none of the other protocols, and says so.
set -euo pipefail

fail() { echo "$*" >&2 && exit 1; }

symbols=$(nm --defined-only "$1")
grep -q ' dlep_settings_part$' <<<"$symbols" || fail "its symbols cannot be read"
! grep -E ' T (stateless|radios|rfc5444|neighbors|beacons)_| T ipnd_(init|receive)$' <<<"$symbols" ||
    fail "it links these"

settings=$("$1" --set dampening.enabled=off --check)
grep -q '^\[draft14\]' <<<"$settings" || fail "it lacks DLEP's settings"
for name in stateless ipnd; do
    ! grep -q "^\[$name\]" <<<"$settings" || fail "it has [$name]"
    refusal=$("$1" --set "$name.enabled=on" --check 2>&1) && fail "it takes $name.enabled"
    [[ $refusal == *"$name.enabled: "*"-D$name=false"* ]] || fail "$refusal"
done
