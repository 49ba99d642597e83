"""The `stvf` command: reading its line, and turning errors into messages and exit codes.

MPI and PETSc start only for a command that needs them, and PETSc only once the command line has
been read. So whatever loads them is imported late.
"""

import gc
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple

from .. import __version__
from ..core.errors import InputError, StoppedError, StvfError, StvfWarning, closest
from ..core.options import command_line
from ..core.startup import (
    launched_rank,
    launched_ranks,
    shorten_mpi_start,
    start,
    start_mpi,
    start_one_thread,
)

# The exit codes
DONE = 0
FAILED = 1
BAD_INPUT = 2
STOPPED = 75  # EX_TEMPFAIL of sysexits.h: the job is saved, and can go on
INTERRUPTED = 130  # what a shell reports after SIGINT

# A rank that has failed waits so many seconds for the others to fail too. A longer wait lets slow
# ranks share the one message, but delays the end of a job in which only some have failed.
_PATIENCE = 5
_POLL_SECONDS = 0.005
# Without MPI, a failed rank gives rank 0 so many seconds to speak, because the launcher ends the
# job as soon as one rank has failed.
_SECONDS_FOR_RANK_0 = 1


class Command(NamedTuple):
    """What the usage says of a command."""

    purpose: str
    operands: tuple[str, ...] = ()
    # A command that needs neither MPI nor PETSc has a module with `run` and `help_text`.
    # Any other is a function in `commands`.
    serial_module: str | None = None


COMMANDS = {
    "run": Command("solve one path of the flow"),
    "ensemble": Command("solve many paths, and write their statistics"),
    "converge": Command("measure the errors in h and τ on coupled paths, and their rates"),
    "paper": Command("repeat the paper's experiments, and check its claims"),
    "denoise": Command(
        "take the noise out of a signal, a picture or a volume", operands=("IN", "OUT")
    ),
    "scale-space": Command(
        "smooth a picture ever more, or filter it by the size of its features",
        operands=("IN", "OUT"),
    ),
    "resume": Command("go on with a job from its newest checkpoint", operands=("DIR",)),
    "plot": Command(
        "draw a job's results, and an animation", operands=("DIR",), serial_module="plot_folder"
    ),
    "export": Command(
        "write a job's results as a mesh file, a picture or a table",
        operands=("DIR", "OUT"),
        serial_module="export_folder",
    ),
    "doctor": Command("show the versions, and check that MPI works"),
}


class _Request(NamedTuple):
    """What the words after a command ask of it."""

    options: dict[str, str | None]
    operands: list[str]
    help_topic: str | None  # the word after -help, which may be empty; None without -help
    wants_version: bool


def main(words: Sequence[str] | None = None) -> int:
    """Run the command in `words`, which are by default the program's, and return its exit code."""
    # Messages have Greek letters, which not every stream can encode.
    sys.stderr.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    if words is None:
        words = sys.argv[1:]
    try:
        _run(list(words))
    except StoppedError as error:
        return _fail(str(error), STOPPED)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except StvfError as error:
        return _fail(f"error: {error}", FAILED)
    except MemoryError:
        return _fail("error: out of memory. Use a smaller mesh, or more machines", FAILED)
    except ImportError as error:
        return _fail(f"error: {error}. Install it; `stvf doctor` checks the set-up", FAILED)
    except BrokenPipeError:  # as in `stvf run -help | head`
        _discard_output()
        return FAILED
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except Exception:
        import traceback

        return _fail(f"internal error; please report it\n{traceback.format_exc()}", FAILED)
    return DONE


def _run(words: list[str]) -> None:
    """Do what the first word says."""
    first = words[0] if words else "help"
    if first.lstrip("-") in ("help", "h"):
        _print_once(_usage())
    elif first.lstrip("-") == "version":
        _print_version()
    elif first not in COMMANDS:
        raise _unknown_command_error(first)
    elif words == ["doctor"] and not launched_ranks():  # it must work where MPI does not
        from .doctor import doctor

        doctor()
    else:
        with warnings.catch_warnings():
            _show_warnings_plainly()
            if COMMANDS[first].serial_module is None:
                _run_on_all_ranks(first, words[1:])
            elif launched_rank() == 0:
                _run_alone(first, words[1:])


def _run_alone(name: str, words: list[str]) -> None:
    """Run a command that needs neither MPI nor PETSc, or show its help."""
    request = _read_request(name, words)
    if request.wants_version:
        _print_version()
        return
    with _loading():
        module = import_module(f"{__package__}.{COMMANDS[name].serial_module}")
    if request.help_topic is not None:
        print(f"{_usage_of(name)}\n\n{module.help_text()}\n")
    else:
        module.run(request.options, *request.operands)


def _run_on_all_ranks(name: str, words: list[str]) -> None:
    """Start MPI, and PETSc with its options among `words`. Run the command, or show its help."""
    with _loading():
        shorten_mpi_start()
        start_mpi()
        request = _shared_request(name, words)
        if request.wants_version:
            _print_version()
            return
        options = request.options
        for_petsc = {key: value for key, value in options.items() if not key.startswith("stvf_")}
        start(command_line.as_words(for_petsc))
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report it as a crash
        from . import commands

    commands.report_unused_options_once()
    if request.help_topic is not None:
        from .help import show_help

        show_help(name, usage=_usage_of(name), given=options, brief=request.help_topic == "intro")
    else:
        run = getattr(commands, name.replace("-", "_"))
        run(options, *request.operands)


@contextmanager
def _loading() -> Iterator[None]:
    """For loading a command's modules. They are never garbage, so the collector is spared them."""
    start_one_thread()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _read_request(name: str, words: list[str]) -> _Request:
    """What the `words` after a command ask of it."""
    expected = COMMANDS[name].operands
    operands: list[str] = []
    options = command_line.parse(words, operands=operands, most=len(expected))
    help_topics = [options.pop(flag) or "" for flag in ("help", "h") if flag in options]
    wants_version = "version" in options
    missing = expected[len(operands) :]
    if missing and not help_topics and not wants_version:
        raise InputError(f"{missing[0]} is missing. Type: {_synopsis(name)}")
    return _Request(
        options=options,
        operands=operands,
        help_topic=help_topics[0] if help_topics else None,
        wants_version=wants_version,
    )


def _shared_request(name: str, words: list[str]) -> _Request:
    """The request as rank 0 reads it, since the others may not see an options file. Collective."""
    from mpi4py import MPI

    from ..core.parallel import collective

    comm = MPI.COMM_WORLD
    with collective(comm):
        request = _read_request(name, words) if comm.rank == 0 else None
    return comm.bcast(request)


def _synopsis(name: str) -> str:
    return f"stvf {_with_operands(name)} [options]"


def _usage_of(name: str) -> str:
    return f"{_synopsis(name)}: {COMMANDS[name].purpose}"


def _with_operands(name: str) -> str:
    """The command as it is typed, such as "denoise IN OUT"."""
    return " ".join([name, *COMMANDS[name].operands])


def _usage() -> str:
    lines = ["Usage: [mpiexec -n RANKS] stvf COMMAND [-option value ...]", ""]
    for name, command in COMMANDS.items():
        lines.append(f"  {_with_operands(name):20}{command.purpose}")
    lines += ["", "`stvf COMMAND -help` lists the options. Try: stvf run -stvf_problem paper"]
    return "\n".join(lines)


def _unknown_command_error(word: str) -> InputError:
    guess = "run" if word.startswith("-") else closest(word, COMMANDS)
    hint = f"Did you mean `stvf {guess} ...`?" if guess else f"There are {', '.join(COMMANDS)}"
    return InputError(f"{word!r} is not a command. {hint}")


def _print_version() -> None:
    _print_once(f"stvf-petsc {__version__}")


def _print_once(text: str) -> None:
    if launched_rank() == 0:
        print(text)


def _tell_user(message: str) -> None:
    print(f"stvf: {message}", file=sys.stderr, flush=True)


def _discard_output() -> None:
    """Send standard output to nowhere, or Python would fail again when it flushes that at exit."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())


def _show_warnings_plainly() -> None:
    """Print each of our warnings as one line, without the place in the source."""
    show_as_usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, StvfWarning):
            _tell_user(f"warning: {message}")
        else:
            show_as_usual(message, category, *args, **kwargs)

    warnings.showwarning = show
    warnings.simplefilter("always", StvfWarning)


def _fail(message: str, exit_code: int) -> int:
    """Report a failure, and return the exit code.

    If all ranks have failed, rank 0 speaks for them. If some have not, this rank speaks and aborts
    the job, because they would wait for it for ever.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None:  # it has not started
        if launched_rank() == 0 or exit_code != BAD_INPUT:  # all ranks have the same input
            _tell_user(message)
        else:
            time.sleep(_SECONDS_FOR_RANK_0)
    elif _all_ranks_arrive(mpi.COMM_WORLD):
        if mpi.COMM_WORLD.rank == 0:
            _tell_user(message)
    else:
        _tell_user(message)
        mpi.COMM_WORLD.Abort(exit_code)
    return exit_code


def _all_ranks_arrive(comm: Any) -> bool:
    """Whether all other ranks call this too, before this one has lost its patience."""
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not barrier.Test():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True
