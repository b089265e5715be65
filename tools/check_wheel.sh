#!/usr/bin/env bash
# Builds the wheel, installs it with no extras outside the checkout, and runs the demo from it with
# the package folder read-only. Give a pip requirement, such as a git URL, to check that instead.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv env
if [ $# -eq 0 ]; then
  env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$project"
  set -- dist/*.whl
fi
env/bin/pip install --quiet "$@"
package=$(echo env/lib/python*/site-packages/bayes_br)
test -f "$package/py.typed"
chmod -R a-w "$package"

# Root may write anywhere, unless it gives up that right.
as_user=()
[ "$(id -u)" -ne 0 ] || as_user=(setpriv --bounding-set=-dac_override --inh-caps=-dac_override)
if "${as_user[@]}" touch "$package/kernels/probe" 2>/dev/null; then
  echo "The package folder can still be written to, so this would check nothing." >&2
  exit 1
fi
XDG_CACHE_HOME="$scratch/cache" "${as_user[@]}" env/bin/bayes-br demo --out out
test -s out/report.html
test -z "$(find "$package" -name '*.nbi')"
test -n "$(find cache -name '*.nbi')"
echo "The installed package runs from a read-only folder."
