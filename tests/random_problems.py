"""Seeded, ordinary problems: what users might bring, in their own units.

Each is drawn in units of its domain's width and its data's height, and then scaled.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import stvf_petsc as stvf

MESHES = Path(__file__).parent.parent / "meshes"
GMSH_FILES = {1: ["rod.msh"], 2: ["plate.msh", "lshape.msh"], 3: ["cylinder.msh"]}
BOXES = {1: ("interval", 1, 200), 2: ("square", 2, 32), 3: ("cube", 1, 8)}
SHAPES = ["ball", "box", "smooth", "dots", "stripes", "picture"]
NOISES = ["none", "none", "modes", "constant", "local", "burst", "spectrum", "linear", "nonlinear"]
DEFAULT_EPS = 2**-5
SHARE_WITH_TERMS = 0.4


@dataclass(frozen=True)
class Case:
    problem: stvf.Problem
    title: str


class Frame:
    """Writes formulas in the coordinates of the unit box, for a mesh that lies anywhere."""

    def __init__(self, mesh):
        self.dim = mesh.dim
        low, extent = mesh.bounding_box
        self.width = float(extent.max())
        self.sides = extent / self.width
        names = "xyz"[: mesh.dim]
        self.axes = [
            f"(({n} - {a!r})/{self.width!r})" for n, a in zip(names, low.tolist(), strict=True)
        ]

    def squared_distance(self, centre):
        return " + ".join(f"({a} - {c:.4f})^2" for a, c in zip(self.axes, centre, strict=True))

    def ball(self, random, radius):
        centre = random.uniform(0.25, 0.75, self.dim) * self.sides
        return f"({self.squared_distance(centre)} < {radius:.4g}^2)"

    def waves(self, random, highest):
        numbers = random.integers(1, highest + 1, self.dim)
        return "*".join(f"sin({m}*pi*{a})" for a, m in zip(self.axes, numbers, strict=True))


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def draw_mesh(random, dim, length):
    if random.random() < 0.3:
        name = random.choice(GMSH_FILES[dim])
        unit = stvf.Mesh.from_file(MESHES / name)
    else:
        kind, fewest, most = BOXES[dim]
        name = f"{kind}:{round(log_uniform(random, fewest, most))}"
        unit = stvf.Mesh.from_text(name)
    if length == 1:
        return unit, name
    aspect = random.choice([1, 1, 0.5], dim)
    points = length * (unit.points * aspect + random.choice([0, -0.5, 3]))
    return stvf.Mesh.from_arrays(points, unit.cells, unit.parts), name


def draw_picture(random, dim):
    """Some blocks with a little noise, or a lot."""
    size = {1: 500, 2: 96, 3: 16}[dim]
    picture = np.zeros((size,) * dim)
    for _ in range(4):
        starts = random.integers(0, size - size // 4, dim)
        block = tuple(slice(start, start + random.integers(1, size // 2)) for start in starts)
        picture[block] = random.uniform(0.2, 1)
    return picture + random.choice([0, 0.02, 0.15]) * random.standard_normal(picture.shape)


def draw_field(random, frame, *, shape, height, file):
    if shape == "picture":
        np.save(file, height * draw_picture(random, frame.dim))
        return file
    if shape == "ball":
        text = frame.ball(random, random.uniform(0.05, 0.3))
    elif shape == "box":
        text = "*".join(f"(abs({a} - 0.4) < {random.uniform(0.1, 0.3):.3f})" for a in frame.axes)
    elif shape == "smooth":
        centre = random.uniform(0.2, 0.8, frame.dim) * frame.sides
        bump = f"exp(-{log_uniform(random, 5, 200):.3g}*({frame.squared_distance(centre)}))"
        text = random.choice([frame.waves(random, 4), bump, " + ".join(frame.axes)])
    elif shape == "dots":
        count = random.integers(1, 5)
        text = " + ".join(
            frame.ball(random, log_uniform(random, 0.003, 0.04)) for _ in range(count)
        )
    else:
        slant = " + ".join(f"{random.uniform(0.1, 1):.2f}*{a}" for a in frame.axes)
        text = f"(sin({log_uniform(random, 10, 60):.3g}*({slant})) > {random.uniform(0, 0.9):.2f})"
    return f"{height!r}*({text})"


def draw_noise(random, frame, *, kind, height, time, t_end):
    """The arguments of a Problem. `time` is the unit of time."""
    strength = log_uniform(random, 0.05, 3)
    amplitude = f"{strength * height / time**0.5!r}"
    rate = f"{strength / min(time, t_end / 0.05) ** 0.5!r}"
    if kind == "linear":
        # Over a long time, strong noise would take X beyond all reasonable sizes.
        return {"sigma": f"{strength / max(time, t_end) ** 0.5!r}*X"}
    if kind == "nonlinear":
        return {"sigma": f"{rate}*{height!r}*sin(X/{height!r})"}
    if kind == "spectrum":
        spectrum = (
            f"{frame.width**frame.dim!r}*(1 + mu*{frame.width**2!r}/10)^-{random.integers(1, 3)}"
        )
        return {"sigma": amplitude, "spectrum": spectrum, "modes": int(random.integers(3, 30))}
    centre = random.uniform(0.2, 0.8) * t_end
    modes = {
        "none": [],
        "modes": [frame.waves(random, 5) for _ in range(random.integers(1, 4))],
        "constant": ["1"],
        "local": [frame.ball(random, random.uniform(0.03, 0.2))],
        "burst": [f"{frame.waves(random, 2)}*(abs(t - {centre!r}) < {0.02 * t_end!r})"],
    }[kind]
    return {"sigma": [f"{amplitude}*{mode}" for mode in modes]}


def draw_terms(random, frame, *, height, time, t_end, lam, boundary, file):
    """Arguments of a Problem that go beyond the paper's equation. `file` names a picture's."""

    def field(name, size):
        shape = random.choice(SHAPES)
        return draw_field(random, frame, shape=shape, height=size, file=file(name))

    def coefficient(name, size, least):
        """A number, or a field from `least` times the size upwards."""
        kind = random.choice(["number", "smooth", "ball", "picture"])
        if kind == "picture":
            np.save(file(name), size * draw_picture(random, frame.dim).clip(least, 1))
            return file(name)
        shape = frame.ball(random, random.uniform(0.05, 0.3))
        if kind == "smooth":
            shape = f"({frame.waves(random, 3)})^2"
        return size if kind == "number" else f"{size!r}*(1 - {1 - least}*{shape})"

    def in_time(given):
        if not isinstance(given, str) or random.random() < 0.5:
            return given
        s = f"(t/{t_end!r})"
        moving = f"{given}*({frame.axes[0]} < {s})"
        return str(random.choice([f"{given}*sin(7*{s})", f"{given}*({s} < 0.3)", moving]))

    terms = {}
    if random.random() < 0.4:
        terms["alpha"] = coefficient("alpha", log_uniform(random, 0.1, 10), 0.05)
    if random.random() < 0.4:
        size = log_uniform(random, 1e-3, 3) * frame.width / height
        terms["viscosity"] = coefficient("viscosity", size, random.choice([0, 0.1]))
    if lam and random.random() < 0.5:
        terms["lam"] = coefficient("lam", lam, random.choice([0, 0.1]))
    if lam and random.random() < 0.3:
        terms["g"] = in_time(field("g", height))
    if boundary == "dirichlet" and random.random() < 0.5:
        slant = " + ".join(f"sin({random.uniform(1, 4):.2f}*{axis})" for axis in frame.axes)
        terms["boundary_values"] = in_time(f"{height / 2!r}*({slant})")
    if not terms or random.random() < 0.5:
        terms["source"] = in_time(
            field("source", log_uniform(random, 0.3, 10) * height / min(time, 10 * t_end))
        )
    return terms


def draw_case(seed, folder):
    """`folder` takes the files of pictures. It must be the same on all ranks."""
    random = np.random.default_rng([seed, 14])
    dim = int(random.choice([1, 1, 1, 2, 2, 2, 2, 3]))
    is_scaled = random.random() < 0.6
    length = log_uniform(random, 1e-3, 1e3) if is_scaled else 1
    height = log_uniform(random, 1e-3, 1e3) if is_scaled else float(random.choice([1, 1, 255]))
    mesh, mesh_name = draw_mesh(random, dim, length)
    frame = Frame(mesh)
    time = height * frame.width
    t_end = time * log_uniform(random, *random.choice([(0.003, 0.1), (0.003, 0.1), (0.1, 20)]))
    lam = 0 if random.random() < 0.4 else log_uniform(random, 1, 2000) / time

    shapes = {"x0": random.choice(SHAPES), "g": random.choice(SHAPES)}
    if lam == 0:
        del shapes["g"]
    elif random.random() < 0.5:
        del shapes["x0"]
    fields = {
        name: draw_field(
            random, frame, shape=shape, height=height, file=folder / f"{seed}{name}.npy"
        )
        for name, shape in shapes.items()
    }
    noise = random.choice(NOISES)
    # Most users leave ε as it is, whatever their units.
    eps = DEFAULT_EPS
    if random.random() < 0.4:
        eps = height / frame.width * log_uniform(random, 1e-4, 0.1)
    problem = stvf.Problem(
        mesh,
        eps=eps,
        lam=lam,
        t_end=t_end,
        boundary=random.choice(["dirichlet", "neumann"]),
        g_noise=0.1 * height if lam and random.random() < 0.2 else 0,
        **fields,
        **draw_noise(random, frame, kind=noise, height=height, time=time, t_end=t_end),
    )
    terms = {}
    if (for_terms := np.random.default_rng([seed, 19])).random() < SHARE_WITH_TERMS:
        terms = draw_terms(
            for_terms,
            frame,
            height=height,
            time=time,
            t_end=t_end,
            lam=lam,
            boundary=problem.boundary,
            file=lambda name: folder / f"{seed}further{name}.npy",
        )
        problem = replace(problem, **terms)
    title = (
        f"{mesh_name} {problem.boundary} {' '.join(f'{n}={s}' for n, s in shapes.items())} "
        f"noise={noise} width={frame.width:.1g} height={height:.1g} T={t_end / time:.1g} "
        f"λT={lam * t_end:.1g} ε={eps * frame.width / height:.0e} {' '.join(terms)}"
    )
    return Case(problem=problem, title=title)
