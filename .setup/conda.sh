# Part of ./run: the environment from conda-forge, which needs no root and no compiler of the system.

# A relative path would let the working folder supply the program.
own_conda=${HOME:-}/.cache/heteroeuclid/micromamba
if [[ ${XDG_CACHE_HOME:-} == /* ]]; then own_conda=$XDG_CACHE_HOME/heteroeuclid/micromamba; fi

find_conda() {
    local candidate
    for candidate in ${MAMBA_EXE:+"$MAMBA_EXE"} micromamba mamba ${CONDA_EXE:+"$CONDA_EXE"} conda \
        "$own_conda/bin/micromamba"; do
        command -v "$candidate" && return
    done
    return 1
}

# py-rattler, from the conda project, can install from conda-forge where there is no conda.
obtain_conda() {
    say "no conda was found; fetching micromamba into $own_conda"
    local scratch pip status=0
    scratch=$(mktemp -d)
    pip=(python3 -m pip)
    if python3 -m venv "$scratch/env" >/dev/null 2>&1; then pip=("$scratch/env/bin/pip"); fi
    { "${pip[@]}" install -qq --disable-pip-version-check --target "$scratch/lib" py-rattler &&
        PYTHONPATH=$scratch/lib python3 -c '
import asyncio, os, sys, rattler

async def install():
    found = await rattler.solve(["conda-forge"], ["micromamba"], virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(found, sys.argv[1], show_progress=False)

asyncio.run(install())
os._exit(0)  # its threads can crash the interpreter as it ends
' "$own_conda"; } >&2 || status=$?
    rm -rf "$scratch"
    return $status
}

make_conda_environment() {
    local conda tested=$venv.yml
    conda=$(find_conda) || { obtain_conda && conda=$(find_conda); } || return 1
    say "making $venv from conda-forge, with $conda; this takes a minute or two"
    create_from() { rm -rf "$venv" && "$conda" env create --quiet --yes --prefix "$venv" --file "$1" >&2; }
    # The list of dependencies ends that file, so the versions can follow it.
    awk 'NR == FNR { print; next } /^[a-z]/ { print "  - " $0 }' "$root/environment.yml" \
        "$root/.setup/conda-versions.txt" >"$tested" || return 1
    if ! create_from "$tested"; then
        create_from "$root/environment.yml" || return 1
        say "the tested versions could not be installed here, so these are the newest that environment.yml allows"
        touch "$venv/.untested"
    fi
    "$python" -m pip list --disable-pip-version-check --format freeze >"$venv/.from-conda"
}

# The versions that the tests run with, but pip must leave what conda has built.
pins() {
    touch "$venv/.from-conda"
    awk -F== '{ name = tolower($1); gsub(/_/, "-", name) } !seen[name]++' "$venv/.from-conda" "$root/constraints.txt"
}

# In a prefix of its own, so that it cannot move the versions of the rest.
add_calculix() {
    [[ -x $venv/bin/ccx ]] && return
    say "installing CalculiX for the tests"
    rm -rf "$venv/calculix"
    if "$(find_conda)" create --quiet --yes --prefix "$venv/calculix" --override-channels --channel conda-forge \
        calculix >&2; then
        ln -sf ../calculix/bin/ccx "$venv/bin/ccx"
    else
        command -v ccx >/dev/null || say "the tests against CalculiX will be skipped"
    fi
}
