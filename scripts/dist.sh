#!/usr/bin/env bash
# Builds the tarball, the Debian packages and their checksums in target/dist.
set -euo pipefail
umask 022
cd "$(dirname "$0")/.."

target=${CARGO_TARGET_DIR:-target}
scripts/packages.sh dpkg-dev jq
scripts/cargo.sh build --locked --release -p sigledger -p sigledger-sensor -p sigledger-verify
static=$(scripts/static.sh)

version=$("$target/release/sigledger" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
name="sigledger-$version-$(uname -m)-linux"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf "$target/dist"
mkdir -p "$target/dist"
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

# The page of `sigledger sensor` would take the name of sigledger-sensor's, so such pages go in section 1cli.
write_pages() (
  shopt -s nullglob
  "$1" --generate man
  if [ "${1##*/}" = sigledger ]; then
    for page in sigledger-{sensor,verify}*.1; do mv "$page" "${page}cli"; done
  fi
  gzip -9n ./*.1 ./*.1cli
)

# Puts one program under a prefix, with its notices, pages, completions and unit.
lay_out() {
  local program=$1 binary=$2 prefix=$3 zsh=$4 share=$3/share
  install -D "$binary" "$prefix/bin/$program"
  install -Dm644 "$work/$program.notices" "$share/doc/$program/third-party.txt.gz"
  mkdir -p "$share"/{man/man1,bash-completion/completions,fish/vendor_completions.d,"zsh/$zsh"}
  (cd "$share/man/man1" && write_pages "$prefix/bin/$program")
  "$binary" --generate bash >"$share/bash-completion/completions/$program"
  "$binary" --generate fish >"$share/fish/vendor_completions.d/$program.fish"
  "$binary" --generate zsh >"$share/zsh/$zsh/_$program"
  if [ -e "packaging/systemd/$program.service" ]; then
    install -Dm644 -t "$prefix/lib/systemd/system" "packaging/systemd/$program.service"
  fi
}

# The libraries that a binary needs, as Debian names them.
depends() {
  mkdir -p "$work/debian"
  touch "$work/debian/control"
  (cd "$work" && dpkg-shlibdeps -O "$1") | cut -d= -f2-
}

package() {
  local program=$1 binary=$2 root=$work/$1 own=packaging/debian/$1 file
  {
    scripts/notices.sh "$program"
    [ "$program" = sigledger ] || tail -v -n +1 /usr/share/doc/musl/copyright
  } | gzip -9n >"$work/$program.notices"
  lay_out "$program" "$binary" "$work/$name" site-functions
  lay_out "$program" "$binary" "$root/usr" vendor-completions
  install -Dm644 packaging/debian/copyright "$root/usr/share/doc/$program/copyright"
  mkdir "$root/DEBIAN"
  for file in "$own"/*; do
    case $file in
      */control) ;;
      *.toml)
        install -Dm644 -t "$root/etc/sigledger" "$file"
        echo "/etc/sigledger/${file##*/}" >"$root/DEBIAN/conffiles"
        sed -i "s|^ExecStart=/usr/local/bin/$program|ExecStart=/usr/bin/$program --config /etc/sigledger/${file##*/}|" \
          "$root/usr/lib/systemd/system/$program.service"
        ;;
      *) install -t "$root/DEBIAN" "$file" ;;
    esac
  done
  {
    echo "Package: $program"
    echo "Version: $version"
    echo "Architecture: $architecture"
    echo "Maintainer: ${DEBFULLNAME:-The sigledger project}${DEBEMAIL:+ <$DEBEMAIL>}"
    echo "Installed-Size: $(du -sk "$root" | cut -f1)"
    [ "$program" != sigledger ] || echo "Depends: passwd, $(depends "$root/usr/bin/$program")"
    cat "$own/control"
  } >"$root/DEBIAN/control"
  (cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
  dpkg-deb --root-owner-group --build "$root" "$target/dist" >/dev/null
}

package sigledger "$target/release/sigledger"
for program in sigledger-sensor sigledger-verify; do
  if readelf -d -l "$static/$program" | grep -E 'INTERP|NEEDED'; then
    echo "$program is not static." >&2
    exit 1
  fi
  package "$program" "$static/$program"
done
mkdir -p "$work/$name/share/doc/sigledger"
cp -R README.md LICENSE docs "$work/$name/share/doc/sigledger"
tar -C "$work" --sort=name --owner=0 --group=0 --mtime="@$SOURCE_DATE_EPOCH" -czf "$target/dist/$name.tar.gz" "$name"
(cd "$target/dist" && sha256sum -- *.deb *.tar.gz >SHA256SUMS && cat SHA256SUMS)
