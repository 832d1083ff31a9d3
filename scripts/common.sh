# Shared by the scripts that build a variant of the package. Sourced from the project's root.
set -euo pipefail

# require COMMAND PACKAGE: stop, naming the Debian package, unless COMMAND is installed.
require() {
    if ! command -v "$1" >/dev/null; then
        echo "$1 is missing; on Debian: apt-get install $2" >&2
        exit 2
    fi
}

# enter_copy FOLDER: go to a copy of the sources, so that the usual build stays as it is.
enter_copy() {
    if [[ -n ${SGEMMCUBE_TEST_DATA:-} ]]; then
        SGEMMCUBE_TEST_DATA=$(cd "$SGEMMCUBE_TEST_DATA" && pwd)
    fi
    rm -rf "$1"
    mkdir -p "$1"
    tar --create --exclude='*.so' --exclude=__pycache__ \
        sgemmcube tests setup.py pyproject.toml README.md LICENSE | tar --extract --directory "$1"
    cd "$1"
}
