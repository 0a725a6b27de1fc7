#!/bin/sh
# consumer.sh SOURCE_ROOT LIBRARY: the manual's consumer builds as C and as C++ with nothing but
# the public header, and the library exports only its API and needs only libc.
set -eu
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cp "$1"/lib/libdlepfeed/dlepfeed*.h "$folder"
awk '/^```/ { inside = /c$/; next } inside' "$1/docs/feed.md" >"$folder/consumer.c"
grep -q main "$folder/consumer.c"
compile() { "$@" -Wall -Wextra -pedantic -Werror -fsyntax-only -I"$folder" "$folder/consumer.c"; }
compile cc -xc -std=c99
sed -n '/^DLEPFEED_API/{/(/!N;s/.*\(dlepfeed_[a-z_]*\)(.*/\1/p}' "$folder"/dlepfeed*.h |
    sort >"$folder/api"
nm -D --defined-only -j "$2" | sort | diff "$folder/api" -
test "$(readelf -d "$2" | grep NEEDED | grep -cv 'lib[a-z]*san\.\|libc\.so\|ld-linux')" = 0
command -v c++ >/dev/null || { echo "skipped: there is no C++ compiler" && exit 77; }
compile c++ -xc++ -std=c++11
