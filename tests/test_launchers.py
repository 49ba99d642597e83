"""Telling a launcher from an allocation, and the manual's script for Slurm.

The variables are those that Slurm 22.05 sets. Its programs are stand-ins.
"""

import os
import subprocess

import pytest
from helpers import ROOT, command
from stand_ins import write_program

from stvf_petsc.cli import doctor
from stvf_petsc.core import launcher
from stvf_petsc.core.launcher import Launch, find_launch

SCRIPT = ROOT / "examples/slurm.sh"
BATCH = "SLURM_NODELIST=node SLURM_JOBID=7 SLURM_NTASKS=4 SLURM_PROCID=0 SLURM_GTIDS=0"
STEP = f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_STEP_TASKS_PER_NODE=2(x2)"
TASK = f"{STEP} SLURM_PROCID=1 SLURM_GTIDS=0,1"
ONE_TASK = f"{STEP} SLURM_STEP_NUM_TASKS=1 SLURM_STEP_TASKS_PER_NODE=1"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ("", None),
        (BATCH, None),
        (STEP, None),  # a batch script that was submitted from a step
        ("PBS_JOBID=7 PBS_NP=4 LSB_DJOB_NUMPROC=4 NSLOTS=4", None),
        (TASK, ("srun", 4, 1)),
        (f"{STEP} SLURM_STEP_TASKS_PER_NODE=1(x4)", ("srun", 4, 0)),
        (ONE_TASK, ("srun", 1, 0)),
        (f"{TASK} PMIX_RANK=1", ("srun", 4, 1)),
        (f"{TASK} PMI_JOBID=7.0 PMI_SIZE=4 PMI_RANK=1", ("srun", 4, 1)),
        (f"{TASK} STVF_INDEPENDENT_TASKS=1", None),
        (f"{TASK} STVF_INDEPENDENT_TASKS=0", ("srun", 4, 1)),
        # The step is that of mpiexec's daemons.
        (f"{TASK} OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0", ("mpiexec", 1, 0)),
        (f"{TASK} PMI_JOBID=7.0 MPI_LOCALNRANKS=1 PMI_SIZE=1 PMI_RANK=0", ("mpiexec", 1, 0)),
        (f"{TASK} FLUX_JOB_SIZE=8 FLUX_TASK_RANK=5", ("flux run", 8, 5)),
        ("JSM_NAMESPACE_SIZE=8 JSM_NAMESPACE_RANK=5", ("jsrun", 8, 5)),
        ("PALS_LOCAL_SIZE=4 PALS_RANKID=5", ("mpiexec", 6, 5)),
        ("ALPS_APP_PE=2", ("aprun", 3, 2)),
    ],
)
def test_the_launcher_is_found(environment, expected):
    assert find_launch(variables(environment)) == (expected and Launch(*expected))


def test_a_shell_is_the_task_that_has_the_terminal(monkeypatch, tmp_path):
    environment = variables(f"{TASK} SLURM_PTY_PORT=1")
    monkeypatch.setattr(launcher, "_TERMINAL", os.devnull)
    assert find_launch(environment) is None
    monkeypatch.setattr(launcher, "_TERMINAL", tmp_path / "none")
    assert find_launch(environment) == Launch(command="srun", ranks=4, rank=1)


def test_serial_copies_under_srun_are_refused(tmp_path):
    done = command("run", "-stvf_problem", "paper", cwd=tmp_path, env=variables(TASK))
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "srun --mpi=" in done.stderr
    assert "STVF_INDEPENDENT_TASKS=1" in done.stderr


def test_one_task_needs_no_pmi():
    done = command("run", "-version", env=variables(ONE_TASK))
    assert (done.returncode, done.stderr) == (0, "")


def test_the_doctor_starts_nothing_under_srun(monkeypatch, capsys):
    for name, value in variables(ONE_TASK).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delattr(doctor, "_probe_new_process")
    doctor.doctor()
    assert "All is well: srun" in capsys.readouterr().out


def test_the_manual_shows_the_script():
    script = SCRIPT.read_text("utf-8")
    assert script in (ROOT / "docs/clusters.md").read_text("utf-8")
    assert "--open-mode=append" in script


RUN = "srun stvf run -options_file job.opts -stvf_output job"
RESUME = "srun stvf resume job"
REQUEUE = "scontrol requeue 7"


@pytest.mark.parametrize(
    ("has_begun", "status", "calls"),
    [
        (False, 0, [RUN]),
        (False, 2, [RUN]),
        (False, 75, [RUN, REQUEUE]),
        (True, 0, [RESUME]),
        (True, 1, [RESUME]),
        (True, 75, [RESUME, REQUEUE]),
    ],
)
def test_the_script_ends_as_the_job_does(has_begun, status, calls, tmp_path):
    programs = tmp_path / ".venv/bin"
    write_program(programs / "activate", f'PATH="{programs}:$PATH"')
    write_program(programs / "srun", f'echo srun "$@"; exit {status}')
    write_program(programs / "scontrol", 'echo scontrol "$@"')
    if has_begun:
        (tmp_path / "job/checkpoints").mkdir(parents=True)
    done = subprocess.run(
        ["bash", SCRIPT],
        cwd=tmp_path,
        env={"PATH": os.defpath, "SLURM_JOB_ID": "7"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.splitlines()) == (status, calls)
