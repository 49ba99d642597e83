# shellcheck shell=bash
# Saying why a step of the set-up has failed. tools/env.sh reads this file.

# Pairs of what a log may say, and the remedy. The first that matches is taken.
KNOWN_FAILURES=(
    'No space left on device|Disk quota exceeded'
    'make room, or set TMPDIR and VENV to folders on another disk'

    'Killed signal terminated|out of memory|memory exhausted'
    'build on a machine with more free memory, such as a compute node'

    'ensurepip is not'
    "install Python's venv module (python3-venv), or name another Python in PYTHON"

    'Python\.h: No such file'
    "install Python's headers (python3-dev), or name another Python in PYTHON"

    'No matching distribution found'
    'see that pip reaches its index from this machine; "pip config list" shows its settings'

    'Could not find a functional (BLAS|LAPACK)|for --with-blaslapack-lib.*cannot be used'
    'install BLAS and LAPACK, or set PETSC_CONFIGURE_OPTIONS=--with-blaslapack-lib=/path/to/library'
)

# Print the line of a program's output that best says what went wrong.
telling_line() {
    awk '
        { sub(/^[ \t]+/, "") }
        !/[[:alnum:]]/ { next }
        after_banner && !configure { configure = $0 }
        /UNABLE to CONFIGURE|ERROR in COMMAND LINE/ { after_banner = 1 }
        /(^|: )(fatal )?(error|ERROR): |Error: / && !error { error = $0 }
        !first { first = $0 }
        END { print configure ? configure : error ? error : first ? first : "it gave no message" }'
}

# End the set-up with what has failed ($1), its cause ($2), the remedy (the rest), and $log.
give_up() {
    say "$1" >&2
    printf '  cause:  %s\n  remedy: %s\n  log:    %s\n' "$2" "${*:3}" "$log" >&2
    die "$venv is kept. The same command goes on after the stages that have finished"
}

# End the set-up with what has failed ($1), and with the cause that $log gives.
give_up_after_log() {
    local i cause
    for ((i = 0; i < ${#KNOWN_FAILURES[@]}; i += 2)); do
        if cause=$(grep -aE -m 1 "${KNOWN_FAILURES[i]}" "$log"); then
            give_up "$1" "$(telling_line <<<"$cause")" "${KNOWN_FAILURES[i + 1]}"
        fi
    done
    give_up "$1" "$(telling_line <"$log")" \
        "mend what the end of the log names, or take another route of docs/install.md"
}
