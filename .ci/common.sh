# Sourced by each script here: it runs from the checkout, and writes under $work alone.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Without cached bytecode, each process that a test starts compiles its imports again.
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export PIP_DISABLE_PIP_VERSION_CHECK=1

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

fail() {
    echo "$1" >&2
    exit 1
}

# fresh_venv NAME [PYTHON]
fresh_venv() {
    "${2:-${PYTHON:-python3}}" -m venv "$work/$1"
    source "$work/$1/bin/activate"
}
