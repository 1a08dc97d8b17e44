#!/bin/sh
# setup.sh PYTHON REQUIREMENTS: make .venv hold the requirements and this checkout.
# It does nothing if they are there. It is not Python, because it must notice a missing Python.
set -eu
python=$1
requirements=$2

fail() {
    echo "error: $1" >&2
    exit 2
}

cxx=${DN_CXX:-g++}
command -v "$cxx" >/dev/null || fail "$cxx is missing: install it, as in 'sudo apt install $cxx'"

# Of two that start together, one installs and the other then finds it done.
if command -v flock >/dev/null; then
    exec 9<"$0"
    flock 9 || true
fi

# The path counts too: a virtual environment does not survive a move.
wanted=$(pwd -P && cat "$requirements" pyproject.toml)
stamp=.venv/$requirements.installed
if [ -x .venv/bin/python ] && [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ]; then
    exit 0
fi

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null ||
        fail "Python 3.11 to 3.14 is missing: install it, and name it with PYTHON= if it is not $python"
    "$python" -m venv --clear .venv >/dev/null 2>&1 ||
        fail "$python cannot make a virtual environment: install venv, as in 'sudo apt install python3-venv'"
fi

echo "Installing $requirements into .venv" >&2
install() {
    .venv/bin/python -m pip install --disable-pip-version-check "$@" >.venv/pip.log 2>&1 ||
        fail "pip failed (.venv/pip.log): $(grep . .venv/pip.log | tail -n 1)"
}
install -r "$requirements"
install --no-deps --no-build-isolation --editable .
printf '%s\n' "$wanted" >"$stamp"
