"""The `stvf` command, as a PETSc user meets it."""

import json
import os
import pty
import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import MESHES, command, launch

import stvf_petsc as stvf
from stvf_petsc import InputError
from stvf_petsc.api import configure
from stvf_petsc.core import startup
from stvf_petsc.core.options import command_line

SMALL = "run -stvf_problem paper -stvf_mesh square:8 -stvf_t_end 3e-3 -stvf_dt 1e-3"
SMALL = f"{SMALL} -stvf_adapt space -stvf_picture 0".split()


@pytest.mark.parametrize("ranks", [1, 2])
def test_petsc_options(tmp_path, ranks):
    (tmp_path / "my options").write_text(
        "# solver\n-pc_type gamg\n-ksp_view -stvf_seed 1  # mine\n"
    )
    done = command(
        *(*SMALL, "-options_file", "my options", "-stvf_seed", 2),
        *("-snes_monitor", "-ksp_monitor", "-dm_view", "-log_view", "-options_left"),
        ranks=ranks,
        cwd=tmp_path,
        env={"PETSC_OPTIONS": "-ksp_rtol 0.05 -stvf_seed 3 -stvf_sample 4"},
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "stvf-out/summary.json").read_text())
    history = np.genfromtxt(tmp_path / "stvf-out/history.csv", delimiter=",", names=True)
    assert done.stdout.count(" 0 KSP Residual") == history["nonlinear_its"].sum()
    assert (summary["seed"], summary["sample"]) == (2, 4)
    assert len(re.findall(r"^ +0 SNES Function norm", done.stdout, re.MULTILINE)) == 3
    assert done.stdout.count("type: gamg") == history["nonlinear_its"].sum()
    assert "relative=0.05" in done.stdout
    cells = re.findall(r"2-cells per rank:(.*)", done.stdout)[-1].split()
    assert (len(cells), sum(map(int, cells))) == (ranks, summary["final"]["cells"])
    for event in (
        "Adapt",
        "Rebuild",
        "Noise",
        "Solve",
        "Residual",
        "Jacobian",
        "Estimate",
        "Monitors",
    ):
        assert re.search(rf"^Stvf{event} +[1-9]", done.stdout, re.MULTILINE), event
    assert "There are no unused options" in done.stdout
    assert re.fullmatch(r"( *\d+% step \d.*vertices\n){3}", done.stderr)


def test_help_lists_our_options_and_petscs_once(tmp_path):
    done = command("run", "-help", "-pc_type", "gamg", ranks=2, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (0, [])
    for name in (
        *configure.PROBLEM_OPTIONS,
        *configure.SOLVE_OPTIONS,
        "snes_rtol",
        "ksp_type",
        "pc_gamg_type",
    ):
        assert len(re.findall(rf"^  -{name}[ :]", done.stdout, re.MULTILINE)) == 1, name
    assert command("--version").stdout.startswith("stvf-petsc 0.")


@pytest.mark.parametrize(
    ("word", "exit_code", "answer"),
    [("--help", 0, "Usage:"), ("--version", 0, "stvf-petsc 0."), ("rnu", 2, "mean `stvf run")],
)
def test_the_quick_answers_come_once_and_without_mpi(word, exit_code, answer):
    script = (
        "import sys\n"
        "from stvf_petsc.cli import entry\n"
        "entry._SECONDS_FOR_RANK_0 = 0\n"
        "code = entry.main(sys.argv[1:])\n"
        "loaded = {'mpi4py', 'petsc4py', 'numpy'} & sys.modules.keys()\n"
        "sys.stdout.write(f'ended with {code} and {sorted(loaded)}\\n')"
    )
    done = launch("-c", script, word, ranks=2)
    assert done.stdout.count(f"ended with {exit_code} and []") == 2
    assert (done.stdout + done.stderr).count(answer) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-stvf_eps 0", "-stvf_eps must be greater than 0"),
        ("-stvf_lambda -1", "-stvf_lambda must be at least 0"),
        ("-stvf_g sqrt(0.9-x*y)", "g is nan at"),
        ("-stvf_mesh missing.msh", "'missing.msh': No such file"),
        ("-options_file missing.opts", "'missing.opts': No such file"),
        ("-stvf_lamda 5", "Did you mean -stvf_lambda?"),
        ("-snes_monitr", "Did you mean -snes_monitor?"),
        ("-pc_type gamgg", "PC type gamgg"),
        ("-stvf_overwrite 0", "add -stvf_overwrite"),
        ("-stvf_output stvf-out/history.csv/x", "not a writable folder"),
    ],
)
def test_bad_input_on_two_ranks_gets_one_line_and_costs_nothing(tmp_path, words, message):
    (tmp_path / "stvf-out").mkdir()
    (earlier := tmp_path / "stvf-out/history.csv").write_text("earlier")
    done = command(*SMALL, "-stvf_overwrite", *words.split(), ranks=2, cwd=tmp_path, timeout=60)
    assert done.returncode == 2
    assert re.fullmatch(f"stvf: error: .*{re.escape(message)}.*\n", done.stderr + done.stdout)
    assert (earlier.read_text(), len(list(tmp_path.rglob("*")))) == ("earlier", 2)


def test_a_failure_that_other_ranks_do_not_see_ends_the_job(tmp_path):
    script = (
        "import sys\n"
        "from mpi4py import MPI\n"
        "from stvf_petsc.cli import entry\n"
        "entry._PATIENCE = 0.2\n"
        "if MPI.COMM_WORLD.rank:\n"
        "    entry.start = lambda words: bytearray(2**60)\n"
        "sys.exit(entry.main(['run']))"
    )
    done = launch("-c", script, ranks=2, cwd=tmp_path, timeout=60)
    assert done.returncode != 0
    assert done.stderr.count("out of memory") == 1


@pytest.mark.parametrize(
    ("variables", "shared_memory_alone"),
    [
        ("", True),
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_LOCAL_SIZE=4", True),
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_LOCAL_SIZE=2", False),
        ("PMIX_RANK=0", False),  # Slurm does not say where the others are
        ("OMPI_MCA_pml=ucx", False),
    ],
)
def test_the_network_is_left_out_only_on_one_machine(variables, shared_memory_alone, monkeypatch):
    environment = dict(word.split("=") for word in variables.split())
    monkeypatch.setattr(startup, "os", SimpleNamespace(environ=environment))
    startup.shorten_mpi_start()
    assert ("OMPI_MCA_btl" in environment) == shared_memory_alone


def test_a_launcher_of_another_mpi_is_caught(tmp_path):
    done = command("run", cwd=tmp_path, env={"OMPI_COMM_WORLD_SIZE": "2"})
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "different MPI libraries" in done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    screen, terminal = pty.openpty()
    done = command(
        *SMALL, "-stvf_mesh", MESHES / "lshape.msh", ranks=ranks, cwd=tmp_path, stderr=terminal
    )
    os.close(terminal)
    shown = os.read(screen, 10_000).decode(errors="replace")
    os.close(screen)
    assert done.returncode == 0
    assert re.search(r"\r +0%\|", shown)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (
            "-stvf_g -x -stvf_x0 -sin(x) -ksp_view",
            {"stvf_g": "-x", "stvf_x0": "-sin(x)", "ksp_view": None},
        ),
        ("--stvf_eps=2^-5 -A_b -1 -a_b 2", {"stvf_eps": "2^-5", "a_b": "2"}),
        ("-stvf_strict -info", {"stvf_strict": None, "info": None}),
        ("-prefix_push stvf_ -dt 1 -prefix_pop -x 2", {"stvf_dt": "1", "x": "2"}),
    ],
)
def test_command_lines(words, expected):
    assert command_line.parse(words.split()) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_options_files(tmp_path, encoding):
    text = "# é\r\n-stvf_g 'x + y'  # sum\r\n\r\n\t-stvf_output \"a\\b #1\" -snes_monitor"
    (path := tmp_path / "opts").write_bytes(text.encode(encoding))
    expected = {"stvf_g": "x + y", "stvf_output": "a\\b #1", "snes_monitor": None}
    assert command_line.read_file(str(path)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-stvf_g x + y", "in quotes"),
        ("–stvf_eps 1", "typographic dash"),
        ("-stvf_strict –stvf_eps 1", "typographic dash"),
        ("-stvf_g 'x", "open quote"),
        ("-options_file '{}'", "includes itself"),
    ],
)
def test_bad_options_files(tmp_path, text, message):
    (path := tmp_path / "opts").write_text(text.format(path), "utf-8")
    with pytest.raises(InputError, match=message):
        command_line.read_file(str(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_options_in_yaml(tmp_path, encoding):
    text = "stvf:\r\n  mesh: square:3\r\n  eps: 2^-4 # ε\r\n  sigma: [x, '-y']\r\n  adapt: none\r\n"
    (path := tmp_path / "é 1.yml").write_bytes(f"{text}ksp: {{rtol: 1e-3}}".encode(encoding))
    assert command_line.parse(["-options_file", str(path), "-stvf_adapt", "time"]) == {
        **{"stvf_mesh": "square:3", "stvf_eps": "2^-4", "stvf_sigma": "x;-y"},
        **{"stvf_adapt": "time", "ksp_rtol": "1e-3"},
    }
    assert stvf.problem_from_options({"options_file_yaml": path}).eps == 1 / 16


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_odd_options_files_give_a_message(tmp_path):
    random, path, refused = np.random.default_rng(0), tmp_path / "a", 0
    pieces = [*"-:[]{}&*!#'\"\n\n  \t\0é“–", "stvf_eps", "a: ", "<<", "!!python/name:os.getcwd "]
    for n in range(1500):
        path.write_text("".join(random.choice(pieces, random.integers(12))), "utf-8")
        try:
            found = command_line.read_file(str(path), yaml=n % 2)
            assert all(isinstance(value, str | None) for value in found.values())
        except stvf.InputError:
            refused += 1
    assert 100 < refused < 1490
    path.write_text(
        "a0: &a0 [[], []]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
    )
    with pytest.raises(stvf.InputError, match="options or more"):
        command_line.read_file(str(path), yaml=True)


@pytest.mark.parametrize(
    "options", [{"stvf_times": "0,01"}, {"ksp_rtol": "0,1"}, {"snes_rtol": "1e−3"}]
)
def test_a_decimal_comma_or_a_dash_is_named(options):
    with pytest.raises(stvf.InputError, match="comma"):
        stvf.solve(stvf.preset("ball"), options=options)
