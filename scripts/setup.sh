#!/usr/bin/env bash
# Makes .venv with petscflow, PETSc and a matching mpiexec. Quick when there is nothing to do.
#
#   scripts/setup.sh         enough to run flows; goes without PETSc if it cannot be installed
#   scripts/setup.sh test    also the test tools, and PETSc is required
#
# Further arguments are requirements for pip. PYTHON names an interpreter that has petsc4py, MPIEXEC the
# launcher of its MPI, and VENV another folder than .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

extra=${1:-}
pins=("${@:2}")
venv=${VENV:-$PWD/.venv}
stamp="$venv ${pins[*]} $(cat pyproject.toml scripts/setup.sh | cksum)"
for done in test "$extra"; do
    [ "$(cat "$venv/.ready-$done" 2>/dev/null)" = "$stamp" ] && exit 0
done

# If the venv is active, its own python3 would be found, and its links to PETSc would lead to themselves.
PATH=${PATH//"$venv/bin:"/}

say() { echo "setup: $*"; }

# Debian keeps petsc4py off the module path unless its -dev packages are installed.
with_petsc() {
    "$python" -c "
import glob, os, sys
sys.path += sorted(glob.glob('/usr/lib/petscdir/*/*-real/lib/python3/dist-packages'), reverse=True)
import mpi4py, numpy, petsc4py
$1"
}

find_petsc() {
    for python in ${PYTHON:-} python3 /usr/bin/python3; do
        with_petsc 'from petsc4py import PETSc; assert sys.version_info >= (3, 11)' 2>/dev/null && return
    done
    return 1
}

apt_install() {
    local sudo=()
    command -v apt-get >/dev/null || return 1
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        sudo=(sudo)
    fi
    say "installing Debian's $*"
    "${sudo[@]}" apt-get update -qq || say "could not refresh the package lists"
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
}

make_venv() {
    say "creating ${venv##*/} from $(command -v "$python")"
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv || true
    "$python" -m venv --clear "$venv" >/dev/null 2>&1 && return
    # Debian's Python lacks ensurepip until root installs it, but any pip can fill a bare venv.
    "$python" -m venv --clear --without-pip "$venv"
    python3 -m pip --python "$venv/bin/python" install --quiet pip ||
        { say "this Python has neither venv nor pip: install python3-venv, or set PYTHON"; exit 1; }
}

# Only these two packages are borrowed, so nothing else of the host's Python can interfere.
link_petsc() {
    local site prefix launcher vendor
    site=$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')
    ln -sfn "$(with_petsc 'print(petsc4py.__path__[0])')" "$site/petsc4py"
    ln -sfn "$(with_petsc 'print(mpi4py.__path__[0])')" "$site/mpi4py"
    prefix=$(with_petsc 'print(sys.prefix)')
    # The mpi4py wheel looks for an MPI wheel in the prefix that it runs from.
    [ "$prefix" = /usr ] || find "$prefix/lib" -maxdepth 1 -name 'libmpi.*' -exec ln -sf {} "$venv/lib" \;
    vendor=$(with_petsc 'from mpi4py import MPI; print(MPI.get_vendor()[0].lower().replace(" ", ""))')
    for launcher in ${MPIEXEC:-} "$prefix/bin/mpiexec.$vendor" "$prefix/bin/mpiexec" mpiexec; do
        launcher=$(command -v "$launcher") && break
    done
    [ -n "$launcher" ] || { say "found no mpiexec; set MPIEXEC to use several ranks"; return; }
    cat >"$venv/bin/mpiexec" <<WRAPPER
#!/bin/sh
# Open MPI has to be told that it may run as root, or with more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
exec "$launcher" "\$@"
WRAPPER
    chmod +x "$venv/bin/mpiexec"
}

requirements=(--editable ".${extra:+[$extra]}" "${pins[@]}")
if find_petsc || { apt_install python3-petsc4py python3-petsc4py-real python3-mpi4py openmpi-bin python3-venv &&
    find_petsc; }; then
    say "using $(with_petsc 'print("petsc4py", petsc4py.__version__, "from", petsc4py.__path__[0])')"
    [ -x "$venv/bin/mpiexec" ] && [ -x "$venv/bin/python" ] || make_venv
    link_petsc
    # A petsc4py that was compiled against NumPy 1 does not load under NumPy 2.
    requirements+=("numpy==$(with_petsc 'print(numpy.__version__.split(".")[0])').*")
elif [ "$extra" = test ]; then
    say "the tests need PETSc, which is missing and could not be installed: see docs/installation.md"
    exit 1
else
    say "PETSc is missing and could not be installed, so flows will run in one process"
    python=${PYTHON:-python3}
    make_venv
fi

say "installing petscflow and its ${extra:+test tools and }libraries from PyPI into ${venv##*/}"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check "${requirements[@]}"
echo "$stamp" >"$venv/.ready-$extra"
