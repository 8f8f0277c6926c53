#!/usr/bin/env bash
# Installs the real servers and clients that the tests drive, or with `image` its builders.
set -euo pipefail

# Debian's packages, and a command or file that shows they are there
NEEDS=(
  "bubblewrap|bwrap"
  "chromium|chromium"
  "curl|curl"
  "dbus-daemon|dbus-daemon"
  "default-jdk-headless|javac"
  "fonts-dejavu-core|/usr/share/fonts/truetype/dejavu/DejaVuSans.ttf"
  "git|git"
  "gnome-keyring|gnome-keyring-daemon"
  "golang-go|go"
  "iproute2|/usr/sbin/ip"
  "jq|jq"
  "libatomic1|/usr/lib/*/libatomic.so.1"                # for Playwright's Node
  "libpython3-dev|/usr/lib/*/libpython3.*.so.1.0"       # for the OpenTelemetry collector
  "nftables|/usr/sbin/nft"
  "nginx-light|/usr/sbin/nginx"
  "nodejs|node"
  "node-express|/usr/share/nodejs/express"
  "node-multiparty|/usr/share/nodejs/multiparty"
  "npm|npm"
  "openssl|openssl"
  "pgbouncer|/usr/sbin/pgbouncer"
  "php-cli|php"
  "postgresql|/usr/lib/postgresql/*/bin/postgres"
  "prometheus|promtool"
  "puma|puma"
  "ruby-rack|rackup"
  "tmux|tmux"
  "wget|wget"
  "golang-golang-x-mod-dev|/usr/share/gocode/src/golang.org/x/mod/sumdb"
)
[ "${1:-}" = image ] && NEEDS=("buildah|buildah" "mmdebstrap|mmdebstrap")

missing=()
for need in "${NEEDS[@]}"; do
  IFS='|' read -r packages sign <<<"$need"
  command -v "$sign" >/dev/null || compgen -G "$sign" >/dev/null || missing+=($packages)
done
[ ${#missing[@]} -eq 0 ] && exit

if ! command -v apt-get >/dev/null; then
  echo "Install what these Debian packages hold, or some tests will fail: ${missing[*]}" >&2
  exit
fi
echo "Installing ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" -eq 0 ] || as_root=(sudo "${as_root[@]}")

# Debian starts a server as it installs it, and again at each boot. The tests start their own, on loopback.
POLICY=/usr/sbin/policy-rc.d
if [ ! -e "$POLICY" ]; then
  trap '"${as_root[@]}" rm -f "$POLICY"' EXIT
  printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin "$POLICY"
fi
new_services=()
for service in nginx pgbouncer postgresql prometheus; do
  [ -e "/etc/init.d/$service" ] || new_services+=("$service")
done

"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
for service in "${new_services[@]}"; do
  if [ -e "/etc/init.d/$service" ]; then "${as_root[@]}" update-rc.d "$service" disable; fi
done
