#!/usr/bin/env bash
# Builds the RocksDB that Cargo.lock names, once, and prints the folder that holds librocksdb.a.
#
# The crate's own build compiles some 350 files one by one, again for each Cargo profile. This
# compiles the same sources as a few large units, which RocksDB supports and which is four times
# as fast, and keeps the result in the user's cache.
set -euo pipefail
cd "$(dirname "$0")/.."

readonly UNITS=8
readonly KB_PER_JOB=2500000

version=$(sed -n '/^name = "librocksdb-sys"$/{n;s/version = "\(.*\)"/\1/p;}' Cargo.lock)
cache="${XDG_CACHE_HOME:-$HOME/.cache}/sigledger"
out="$cache/rocksdb-$version-$(uname -m)"
exit_if_built() {
  if [ -f "$out/librocksdb.a" ]; then
    echo "$out"
    exit
  fi
}
exit_if_built

mkdir -p "$cache"
exec 9>"$out.lock"
if ! flock -n 9; then
  echo "Waiting for another build of RocksDB to finish." >&2
  flock 9
fi
exit_if_built

scripts/packages.sh g++

metadata=$(cargo metadata --locked --format-version 1)
crate_dir() {
  grep -o "\"manifest_path\":\"[^\"]*/$1-[0-9][^\"]*\"" <<<"$metadata" |
    sed 's/^"manifest_path":"//; s|/Cargo.toml"$||' | head -n 1
}
src=$(crate_dir librocksdb-sys)
lz4=$(crate_dir lz4-sys)

# This script holds the lock, so anything in this folder is left from a build that was killed.
work="$out.build"
rm -rf "$work"
mkdir "$work"
trap 'rm -rf "$work"' EXIT

grep -vx 'util/build_version.cc' "$src/rocksdb_lib_sources.txt" |
  awk 'NF { printf "#include \"%s\"\n", $1 }' >"$work/all"
split -d -n "l/$UNITS" --additional-suffix=.cc "$work/all" "$work/unit"
cp "$src/build_version.cc" "$work/"

# As many jobs as there are cores and memory for. /proc/meminfo does not show a container's limit.
kb=$(awk '/^MemAvailable/ { print $2 }' /proc/meminfo)
limit=$(cat /sys/fs/cgroup/memory.max 2>/dev/null || true)
if [[ $limit =~ ^[0-9]+$ ]] && ((limit / 1024 < kb)); then
  kb=$((limit / 1024))
fi
cores=$(nproc)
jobs=$((kb / KB_PER_JOB))
jobs=$((jobs < 1 ? 1 : jobs > cores ? cores : jobs))
echo "Building RocksDB $version into $out (about 4 minutes on 2 cores, once)." >&2

flags=(
  -std=c++20 -O2 -fPIC -w -ffunction-sections -fdata-sections -include cstdint
  -I"$src/rocksdb/include" -I"$src/rocksdb" -I"$src" -I"$lz4/liblz4/lib"
  -I"$src/rocksdb/third-party/gtest-1.8.1/fused-src"
  -DLZ4=1 -DNDEBUG=1 -DHAVE_ALIGNED_NEW -DHAVE_UINT128_EXTENSION -DOS_LINUX
  -DROCKSDB_PLATFORM_POSIX -DROCKSDB_LIB_IO_POSIX -DROCKSDB_SCHED_GETCPU_PRESENT
  -DROCKSDB_AUXV_GETAUXVAL_PRESENT -DROCKSDB_FALLOCATE_PRESENT -DROCKSDB_RANGESYNC_PRESENT
)
(
  cd "$work"
  printf '%s\n' ./*.cc | xargs -P "$jobs" -n 1 "${CXX:-g++}" "${flags[@]}" -c
  ar rcs librocksdb.a ./*.o
  sync librocksdb.a
) >&2

mkdir -p "$out"
mv "$work/librocksdb.a" "$out/"
echo "$out"
