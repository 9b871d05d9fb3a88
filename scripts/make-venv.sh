#!/bin/sh
# Usage: make-venv.sh FOLDER PROJECT [REQUIREMENT...]. Installs PROJECT, editable, into a virtual environment.
set -eu
folder=$1
shift

if command -v uv >/dev/null 2>&1; then
    if [ -x "$folder/bin/python" ] || uv venv --quiet --python '>=3.12' "$folder"; then
        exec uv pip install --quiet --compile-bytecode --python "$folder/bin/python" -e "$@"
    fi
fi

if [ ! -x "$folder/bin/python" ]; then
    for python in python3.12 python3.13 python3.14 python3 python ""; do
        if [ -z "$python" ]; then
            echo "bayesterm needs Python 3.12 or later, and none is on the PATH." >&2
            echo "Install one (for example 'pyenv install 3.12'), or install uv, which fetches one. Then try again." >&2
            exit 1
        fi
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && break
    done
    if ! "$python" -m venv "$folder"; then
        rm -rf "$folder"
        echo "$python cannot make a virtual environment. Install its venv module (on Debian: python3-venv)." >&2
        exit 1
    fi
fi
echo "Installing into $folder. This takes a few minutes, once."
"$folder/bin/python" -m pip install --quiet -e "$@"
