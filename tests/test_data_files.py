"""x0, g and σ from files. Each holds a linear function, which every path to the mesh keeps."""

import h5py
import meshio
import numpy as np
import pytest
import tifffile
from helpers import MESHES, box, command
from PIL import Image

import stvf_petsc as stvf
from stvf_petsc.fem import sources


def linear(points):
    return 0.1 + points @ [0.4, 0.3, 0.2][: points.shape[1]]


def pixels(*shape):
    """The linear function at the centres of pixels that fill the unit box, top row first."""
    axes = [(np.arange(n) + 0.5) / n for n in shape]
    if len(shape) > 1:
        axes[-2] = axes[-2][::-1]
    points = np.stack(np.meshgrid(*axes, indexing="ij")[::-1], -1)
    return linear(points.reshape(-1, len(shape))).reshape(shape)


def first_state(mesh, **data):
    """The state at t = 0 of a problem with these data."""
    states = []
    problem = stvf.Problem(mesh, lam=1, boundary="neumann", **data)
    stvf.solve(problem, adapt="none", dt=1, monitors=[states.append])
    return states[0]


def error(mesh, given):
    """How far g is from the linear function, when it is `given`.

    Only inner vertices count, because a grid is constant beyond its outer pixels' centres.
    """
    state = first_state(mesh, g=given)
    inner = np.abs(state.points - 0.5).max(1) < 0.49
    return np.abs(state.g - linear(state.points))[inner].max(initial=0)


@pytest.mark.parallel
@pytest.mark.parametrize("shape", [(9,), (7, 12), (6, 7, 8)])
def test_arrays(shared_path, shape):
    mesh = box(len(shape), 4)
    if mesh.comm.rank == 0:
        np.save(shared_path / "grid.npy", pixels(*shape).astype(">f8"))
        np.save(shared_path / "vertices.npy", linear(mesh.points))
        with h5py.File(shared_path / "a b.h5", "w") as file:
            file["scan/é"] = pixels(*shape)
            file["other"] = [1]
    for name in "grid.npy", "vertices.npy", "a b.h5:/scan/é":
        assert error(mesh, f"{shared_path}/{name}") < 1e-14


@pytest.mark.filterwarnings("ignore:.* is stretched")
def test_pictures(tmp_path):
    grey = np.rint(255 * pixels(20, 30)).astype(np.uint8)
    Image.fromarray(grey).convert("RGB").save(tmp_path / "colour.png")
    Image.fromarray(np.rint(65535 * pixels(9, 5)).astype(np.uint16)).save(tmp_path / "deep.png")
    tifffile.imwrite(tmp_path / "stack.tif", pixels(6, 7, 8).astype(np.float32))
    assert error(box(2, 4), tmp_path / "colour.png") < 1 / 500
    assert error(box(2, 4), tmp_path / "deep.png") < 1e-5
    assert error(box(3, 4), tmp_path / "stack.tif") < 1e-7


@pytest.mark.parametrize(
    ("name", "kind"), [("a.msh", "gmsh22"), ("a.msh", "gmsh"), ("a.vtu", "vtu")]
)
def test_node_data(tmp_path, name, kind):
    other = box(2, 3)
    path = tmp_path / name
    data = {"heat map": linear(other.points), "zero": 0 * linear(other.points)}
    points = np.pad(other.points, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", other.cells)], data).write(path, kind)
    for mesh in box(2, 5), stvf.Mesh.from_file(path):
        assert error(mesh, f"{path}:heat map") < 1e-14
    with pytest.raises(stvf.InputError, match="holds heat map, zero"):
        stvf.Problem(other, g=path)
    with pytest.raises(stvf.InputError, match="covers the whole domain"):
        first_state(stvf.Mesh.from_arrays(2 * other.points, other.cells), g=f"{path}:zero")


@pytest.mark.parallel
def test_an_earlier_result(shared_path):
    problem = stvf.preset("paper", box(2, 8), t_end=0.004)
    folder = shared_path / "first"
    options = {"stvf_picture": 0}
    result = stvf.solve(
        problem, tol_space=2, dt=1e-3, adapt="space", output=folder, options=options
    )
    state = first_state(box(2, 13), x0=str(folder), g=f"{folder}/frames/000004.h5:Y")
    assert state.values == pytest.approx(result.solution(state.points), abs=1e-13)
    assert state.g == pytest.approx(result.transformed(state.points), abs=1e-13)


def test_modes_from_files_on_the_command_line(tmp_path):
    np.save(tmp_path / "σ 1.npy", linear(box(2, 4).points))
    words = "ensemble -stvf_mesh square:4 -stvf_adapt none -stvf_dt 0.05 -stvf_samples 2"

    def samples(sigma, folder):
        more = ["-stvf_sigma", sigma, "-stvf_output", folder, "-stvf_picture", 0]
        done = command(*words.split(), *more, ranks=2, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return np.loadtxt(tmp_path / folder / "samples.csv", delimiter=",", skiprows=1)

    from_file = samples("σ 1.npy; 1.e0", folder="file")
    from_formula = samples("0.1 + 0.4*x + 0.3*y; 1", folder="formula")
    assert from_file == pytest.approx(from_formula, rel=1e-6, abs=1e-12)


def test_bad_data_is_named(tmp_path):
    np.save(tmp_path / "short.npy", np.ones(7))
    np.save(tmp_path / "hole.npy", np.full((3, 3), np.nan))
    np.save(tmp_path / "code.npy", np.array([print]), allow_pickle=True)
    np.save(tmp_path / "table.npy", np.ones((13, 3)))
    (tmp_path / "text.h5").write_text("no")
    messages = {
        "short.npy": "each of the mesh's 13 vertices",
        "table.npy": "each of the mesh's 13 vertices",
        "hole.npy": "not finite",
        "code.npy": "Python objects",
        "text.h5": "another format",
        "absent.png": "No such file",
        "": "no frames",
        MESHES / "plate.msh": "no values at nodes",
    }
    for name, words in messages.items():
        with pytest.raises(stvf.InputError, match=words):
            stvf.Problem(box(2, 2), g=str(tmp_path / name))


def test_data_of_a_higher_order_get_the_readers_note(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]], float)
    cells = [("triangle6", [range(6)])]
    data = {"u": points[:, 0] ** 2}
    meshio.write_points_cells(tmp_path / "a.xdmf", points, cells, point_data=data)
    with pytest.warns(stvf.StvfWarning, match="only their corners"):
        function = sources.load(tmp_path / "a.xdmf", stvf.Mesh.square(1))
    assert function([[1, 0]]) == pytest.approx([2])
