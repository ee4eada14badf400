#!/usr/bin/env bash
# Installs those of the named Debian packages that this machine lacks. Without apt-get, or without
# the right to use it, names them and fails.
# Usage: scripts/packages.sh PACKAGE...
set -euo pipefail

# Looks for what the package provides, so that any other way of having it counts.
present() {
  case $1 in
    g++) command -v "${CXX:-g++}" && command -v cc && command -v ar ;;
    libclang-dev)
      # The library alone is not enough: bindgen needs clang's own headers too.
      [ -n "${LIBCLANG_PATH:-}" ] || [ "$(uname -s)" = Darwin ] || {
        exists /usr/lib*/libclang.so* /usr/lib/llvm*/lib/libclang{,-[0-9]*}.so* &&
          exists /usr/lib*/clang/*/include/stdbool.h /usr/lib/llvm*/lib/clang/*/include/stdbool.h
      }
      ;;
    systemd) command -v systemd-analyze ;;
    nodejs) command -v node ;;
    postgresql) exists /usr/lib/postgresql/*/bin/initdb || command -v initdb ;;
    time) exists /usr/bin/time ;;
    musl-tools) command -v musl-gcc ;;
    dpkg-dev) command -v dpkg-shlibdeps ;;
    tinyproxy-bin) command -v tinyproxy ;;
    slapd) exists /usr/sbin/slapd ;;
    samba-ad-dc) exists /usr/lib/*/samba/ldb/samba_dsdb.so && exists /usr/sbin/samba ;;
    samba-ad-provision) exists /usr/share/samba/setup/provision.ldif ;;
    openssh-client) command -v ssh-keygen ;;
    ldap-utils) command -v ldapmodify ;;
    rsyslog) exists /usr/sbin/rsyslogd ;;
    rsyslog-openssl) exists /usr/lib*/rsyslog/lmnsd_ossl.so /usr/lib/*/rsyslog/lmnsd_ossl.so ;;
    python3-venv) /usr/bin/python3 -c 'import ensurepip' 2>/dev/null ;;
    python3-*)
      local module=${1#python3-}
      /usr/bin/python3 -c "import ${module//-/_}" 2>/dev/null
      ;;
    *) command -v "$1" ;;
  esac >/dev/null
}

exists() {
  for path; do
    [ ! -e "$path" ] || return 0
  done
  return 1
}

missing=()
for package; do
  present "$package" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
  echo "Install these packages and try again (the names are Debian's): ${missing[*]}" >&2
  echo "On Fedora, g++ is gcc-c++ and libclang-dev is clang-devel. On Arch: gcc and clang." >&2
  exit 1
fi

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
if [ "$(id -u)" != 0 ]; then
  if ! command -v sudo >/dev/null; then
    echo "Run this as root and try again: apt-get update && apt-get install ${missing[*]}" >&2
    exit 1
  fi
  apt=(sudo "${apt[@]}")
fi

# `apt-get update` fails if another is running, so runs of this script take turns.
exec 9<"$0"
flock 9
echo "Installing with apt-get, because the build needs them: ${missing[*]}" >&2
# One broken source fails the update, and the install may well work without that source.
"${apt[@]}" update >&2 9<&- || echo "apt-get update failed; trying with the lists as they are." >&2
had_samba=$(exists /usr/sbin/smbd && echo yes || echo no)
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2 9<&-
# Debian starts Samba's services on every interface. The tests run a Samba of their own.
if [ "$had_samba" = no ] && exists /usr/sbin/smbd && [ -d /run/systemd/system ]; then
  stop=(systemctl disable --now smbd nmbd winbind samba-ad-dc)
  if [ "$(id -u)" = 0 ]; then "${stop[@]}"; else sudo "${stop[@]}"; fi >&2
fi
