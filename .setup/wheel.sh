# Part of ./run: the environment with DOLFINx as a wheel, for a user who asks for it.

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }
can_install() { [[ $EUID == 0 ]] && command -v apt-get >/dev/null; }

install_packages() {
    (($#)) || return 0
    can_install || fail "system packages are missing. Install them, then run this again:
    sudo apt-get update && sudo apt-get install -y $*"
    say "installing the system packages $*"
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3.12 python3.13 python3 python3.14 \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3 \
        "${XDG_DATA_HOME:-$HOME/.local/share}"/uv/python/cpython-3.*/bin/python3; do
        if is_recent "$candidate"; then
            command -v "$candidate"
            return
        fi
    done
    return 1
}

# Debian 13 has a recent Python. On Debian 12, uv fetches one.
obtain_python() {
    if ! python3 -c 'import ensurepip' 2>/dev/null; then
        install_packages ca-certificates python3 python3-venv
        find_python >/dev/null && return
    fi
    say "no Python 3.12 or later was found; fetching one with uv"
    local scratch status=0
    scratch=$(mktemp -d)
    { python3 -m venv "$scratch" && "$scratch/bin/pip" install -q uv && "$scratch/bin/uv" python install 3.12; } >&2 ||
        status=$?
    rm -rf "$scratch"
    return $status
}

# Prints the Debian package that a Python's missing part is in.
python_package() { "$1" -I -c "import sys; print('python3.%d-$2' % sys.version_info.minor)"; }

make_wheel_environment() {
    [[ $(uname -sm) == "Linux x86_64" ]] || fail "that wheel is only for Linux on x86-64"
    local base
    base=$(find_python) || { obtain_python && base=$(find_python); } ||
        fail "Python 3.12 or later is needed. Install it, or name it: PYTHON=/path/to/python3 ./run ..."
    "$base" -c 'import ensurepip' 2>/dev/null || install_packages "$(python_package "$base" venv)"
    say "making $venv with $base"
    "$base" -m venv --clear "$venv"
}

# DOLFINx compiles forms with a C compiler, and gmsh links to graphics libraries even without a display.
missing_packages() {
    command -v gcc >/dev/null || echo gcc libc6-dev
    "$python" -I -S -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        python_package "$python" dev
    [[ $1 =~ ^(demo|forward|test)$ ]] || can_install || return 0
    local known pair
    known=$(PATH=$PATH:/sbin ldconfig -p)
    for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libOpenGL.so.0:libopengl0 libXft.so.2:libxft2 \
        libXinerama.so.1:libxinerama1 libXcursor.so.1:libxcursor1 libXrender.so.1:libxrender1 libgomp.so.1:libgomp1; do
        [[ $known == *"${pair%:*} "* ]] || echo "${pair#*:}"
    done
}

add_system_packages() {
    # shellcheck disable=SC2046
    install_packages $(missing_packages "$1")
    if [[ $1 == test ]] && ! command -v ccx >/dev/null; then
        if can_install; then install_packages calculix-ccx; else
            say "the tests against CalculiX will be skipped; to run them: sudo apt-get install -y calculix-ccx"
        fi
    fi
}
