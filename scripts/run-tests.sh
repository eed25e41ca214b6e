#!/usr/bin/env bash
# Runs all tests but the longest and those in a browser, with the Python of the venv that is named first.
set -euo pipefail
cd "$(dirname "$0")/.."

# The tests start hundreds of processes. Where Python may write no bytecode, each would compile the package.
"$1/bin/python" -m compileall -q petscflow tests/helpers
"$1/bin/pytest" -n 2 -m "not alone and not long and not browser" "${@:2}"
"$1/bin/pytest" -m "alone and not long" "${@:2}"
