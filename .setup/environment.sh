# Part of ./run: what is installed, and how a new environment takes the place of the old one.
#
# An environment cannot be moved, since its files hold its path. So each is made in a folder of its own in
# .venvs, and .venv is a link that turns to it once it works.

environments=$root/.venvs

is_check() { [[ $1 =~ ^(test|lint|docs)$ ]]; }
is_conda() { [[ -d $venv/conda-meta ]]; }
package_extra() { is_conda && echo package || echo solver; }

# A stamp for each part says which checkout and which files it was installed from.
stamp() { echo "$root $(cd "$root" && cat "$@" | cksum)"; }
is_current() { [[ -f $venv/.installed-$1 && $(<"$venv/.installed-$1") == "$(stamp "${@:2}")" ]]; }
has_stack() { [[ -x $python ]] && is_current stack environment.yml; }
has_extra() { is_current "$1" pyproject.toml constraints.txt; }

has_worked() {
    local file
    file=$venv/.installed-$(package_extra)
    [[ -x $python && -f $file && $(<"$file") =~ ^"$root"\ [0-9]+\ [0-9]+$ ]]
}

is_ready() {
    has_stack && has_extra "$(package_extra)" || return 1
    if is_check "$1"; then has_extra "$1" || return 1; fi
    if [[ $1 == test && ! -x $venv/bin/ccx ]]; then ! is_conda && command -v ccx >/dev/null || return 1; fi
    is_conda || [[ -z $(missing_packages "$1") ]]
}

install_extra() {
    has_extra "$1" && return
    local extra=$1
    case $1 in package) extra=images ;; solver) extra=solver,images ;; esac
    say "installing the Python packages for $extra"
    pins >"$venv/.pins"
    "$python" -m pip install -qq --disable-pip-version-check -c "$venv/.pins" -e "$root[$extra]" >&2
    # As pip does for a package that it copies. Python may be told not to, and would compile it in every run.
    "$python" -m compileall -qq "$root/heteroeuclid_fem" || true
    stamp pyproject.toml constraints.txt >"$venv/.installed-$1"
}

install_package() {
    is_conda || add_system_packages "$1"
    install_extra "$(package_extra)"
}

# In a process of its own, which must not pass for a rank of the mpirun that may have started this one.
python_alone() (
    unset "${!PMI@}" "${!OMPI_@}" "${!SLURM_@}"
    "$python" "$@"
)

loads_solver() { python_alone -c 'import heteroeuclid_fem.cli.commands, heteroeuclid_fem.fem.stack'; }

# It only saves time. What fails here fails again in the user's own command, which then says why.
compile_forms() {
    say "compiling the usual forms"
    python_alone "$root/.setup/rehearse.py" &>/dev/null || true
}

# Fills the folder $1 as far as it has not been: a download that ended well is not repeated.
make_environment() {
    local venv=$1 python=$1/bin/python made=conda
    is_conda || made=wheel
    if [[ ! -e $venv/.unfinished || $made != "$stack" ]] || ! has_stack; then
        rm -rf "$venv"
        if [[ $stack == wheel ]]; then
            make_wheel_environment
        elif ! make_conda_environment; then
            rm -rf "$venv"
            fail "DOLFINx could not be installed from conda-forge. If that cannot be reached from here," \
                "a third party's wheel can stand in for it (see docs/install.md): HETEROEUCLID_STACK=wheel ./run ..."
        fi
        touch "$venv/.unfinished"
        stamp environment.yml >"$venv/.installed-stack"
    fi
    install_package "$2"
}

replace_environment() {
    local new=$environments/a old=$environments/b
    if [[ $venv -ef $new ]]; then new=$environments/b old=$environments/a; fi
    # Outside a git clone, ruff does not read .gitignore.
    echo '*' >"$environments/.ignore"
    make_environment "$new" "$1"
    if has_worked && ! python=$new/bin/python loads_solver; then fail "the new environment does not work"; fi
    rm -rf "$environments/replaced"
    if [[ -e $venv && ! -L $venv ]]; then mv "$venv" "$environments/replaced"; fi
    ln -sfn "${new#"$root"/}" "$venv"
    rm "$new/.unfinished"
    rm -rf "$old" "$environments/replaced" || say "what is left of the old environment stays in $environments"
}

set_up() {
    stack=${HETEROEUCLID_STACK:-conda}
    [[ $stack =~ ^(conda|wheel)$ ]] || fail "HETEROEUCLID_STACK may be conda or wheel, not $stack"
    # Python would take modules from the working folder, which may hold anybody's files.
    if [[ ${PYTHON:-} == [^/]*/* ]]; then PYTHON=$PWD/$PYTHON; fi
    cd "$root"
    # Nor may the new environment be built on the Python of the one that it replaces.
    PATH=$(awk -v old="$venv" 'BEGIN { RS = ORS = ":" } index($0, old) != 1' < <(printf %s "$PATH"))
    PATH=${PATH%:}
    { mkdir -p "$environments" && : >>"$environments/lock"; } 2>/dev/null ||
        fail "$root has to be set up, and cannot be written to. Run this once as its owner, or in a copy"
    # Under mpirun every rank comes here at once, and only one may install. NFS locks only a file that is open
    # for writing, some file systems lock nothing, and macOS has no flock.
    exec 9>>"$environments/lock"
    flock 9 2>/dev/null || say "files cannot be locked here, so start no other ./run until this one has set up"

    # The wheel's environment does not follow from environment.yml.
    if [[ $stack == wheel ]] && ! is_conda && has_worked; then stamp environment.yml >"$venv/.installed-stack"; fi
    local is_new=
    has_stack && has_extra "$(package_extra)" || is_new=yes
    if has_stack; then install_package "$1"; else replace_environment "$1"; fi
    if [[ $is_new ]]; then compile_forms; fi
    if [[ $1 == test ]] && is_conda; then add_calculix; fi
    if is_check "$1"; then install_extra "$1"; fi
}
