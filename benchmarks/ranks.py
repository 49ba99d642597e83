"""What further ranks give: speed for an ensemble and for one path, and memory a rank.

Run it with plain `python`. It starts `mpiexec` itself.
"""

import resource
import subprocess
import sys


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def samples_a_second():
    import stvf_petsc as stvf

    result = stvf.ensemble(stvf.preset("paper"), samples=40, adapt="none", dt=1e-3)
    return result.samples / result.summary["timings"]["total"]


def path_seconds():
    """The paper's problem, on a mesh that adapts in every step and has a million cells."""
    import stvf_petsc as stvf

    problem = stvf.preset("paper", stvf.Mesh.square(400), t_end=0.01)
    result = stvf.solve(
        problem, dt=1e-3, adapt="space", marking="gap", tol_space=0.034, gather=False
    )
    if problem.mesh.comm.rank == 0:
        timings = {name: round(time, 1) for name, time in result.summary["timings"].items()}
        print(f"{result.history['cells'].mean():.0f} cells on average", timings, file=sys.stderr)
    return result.summary["timings"]["total"]


def megabytes():
    """The largest peak of any rank, beyond start-up, on a mesh refined to a million cells."""
    import stvf_petsc as stvf

    problem = stvf.Problem(stvf.Mesh.square(32), x0="sin(pi*x^3)*sin(pi*y)", t_end=3e-6)
    before = peak()
    stvf.solve(problem, dt=1e-6, adapt="none", gather=False, options={"stvf_tol_data": 2.5e-6})
    return max(problem.mesh.comm.allgather(peak() - before))


def growth():
    """The megabytes that 2000 more samples add to the peak of 200."""
    import stvf_petsc as stvf

    problem, peaks = stvf.preset("paper", stvf.Mesh.square(8), t_end=2e-3), []
    for samples in 200, 2000:
        stvf.ensemble(problem, samples=samples, dt=1e-3, adapt="space", tol_space=1)
        peaks.append(peak())
    return max(problem.mesh.comm.allgather(peaks[1] - peaks[0]))


def measure(task, ranks):
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, task.__name__]
    return float(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout)


def main():
    one, two = (measure(samples_a_second, ranks) for ranks in (1, 2))
    print(f"{one:.2f} samples a second on one rank, and {two / one:.2f} times that on two")
    one, two = (measure(path_seconds, ranks) for ranks in (1, 2))
    print(f"one path takes {one:.1f} s on one rank, and two are {one / two:.2f} times as fast")
    one, *more = (measure(megabytes, ranks) for ranks in (1, 2, 4))
    shares = " and ".join(f"{value / one:.2f}" for value in more)
    print(f"{one:.0f} MB on one rank; {shares} of that a rank on two and four")
    print(f"2000 more samples raise the peak by {measure(growth, 2):.1f} MB")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        tasks = samples_a_second, path_seconds, megabytes, growth
        value = {task.__name__: task for task in tasks}[sys.argv[1]]()
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank == 0:
            print(value)
