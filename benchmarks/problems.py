"""The problems on which speed is measured, as options without their prefix `stvf_`.

The solver is tuned on none of them but `paper`.
"""

from versions import ROOT

MESHES = ROOT / "meshes"

PAPER = {"problem": "paper"}
RING = {
    "mesh": "square:20",
    "lambda": 120,
    "g": "abs(sqrt((x-0.5)^2 + (y-0.5)^2) - 0.28) < 0.09",
    "sigma": "0.3*sin(2*pi*x)*sin(3*pi*y)",
}
TERRACES = {
    "mesh": "square:16",
    "lambda": 80,
    "t_end": 0.08,
    "boundary": "neumann",
    "g": "0.4*(x + 0.3*y > 0.45) + 0.6*(y - 0.5*x > 0.4)",
    "sigma": "0.2*cos(pi*x)*cos(pi*y);0.1",
}
HILLS = {
    "mesh": "square:24",
    "t_end": 0.02,
    "x0": "exp(-40*((x-0.35)^2 + (y-0.4)^2)) - 0.7*exp(-60*((x-0.7)^2 + (y-0.65)^2))",
    "sigma": "4*x*(1-x)*y*(1-y)",
    "boundary": "neumann",
}
PLATE = {
    "mesh": str(MESHES / "plate.msh"),
    "lambda": 150,
    "boundary": "neumann",
    "g": "(x-0.3)^2 + 2*(y-0.6)^2 < 0.05",
    "sigma": "0.25*x*y",
}
ELLIPSOID = {
    "mesh": "cube:8",
    "lambda": 150,
    "g": "(x-0.5)^2 + 2*(y-0.5)^2 + 1.5*(z-0.45)^2 < 0.12",
    "sigma": "0.3*sin(pi*x)*sin(pi*y)*sin(2*pi*z)",
}
CYLINDER = {
    "mesh": str(MESHES / "cylinder.msh"),
    "lambda": 100,
    "boundary": "neumann",
    "g": "z > 0.35 + 0.3*x",
    "sigma": "0.2*cos(pi*z)",
}
STAIRS = {
    "mesh": "interval:64",
    "lambda": 100,
    "boundary": "neumann",
    "g": "(x > 0.25) - 0.5*(x > 0.55) + 0.3*sin(9*x)",
    "sigma": "0.5*cos(2*pi*x);0.3*x",
}


def on(mesh, problem):
    """The problem on another mesh."""
    return problem | {"mesh": mesh}


ADAPTIVE = {
    "paper": PAPER,
    "ring": RING,
    "terraces": TERRACES,
    "hills": HILLS,
    "plate.msh": PLATE,
    "ellipsoid, 3D": ELLIPSOID,
    "cylinder.msh, 3D": CYLINDER,
}
# These have at most 300 cells.
SMALL = {
    "paper, square:6": on("square:6", PAPER),
    "stairs, interval:64": STAIRS,
    "hills, interval:300": on("interval:300", HILLS | {"x0": "exp(-40*(x-0.4)^2)", "sigma": "x"}),
    "terraces, square:8": on("square:8", TERRACES),
    "ellipsoid, cube:3": on("cube:3", ELLIPSOID),
}
SQUARE_32 = {
    "paper": PAPER,
    "ring": on("square:32", RING),
    "hills": on("square:32", HILLS),
}
FIXED_WITH_BOUND = {
    "paper, square:96": on("square:96", PAPER),
    "hills, square:64": on("square:64", HILLS),
    "terraces, square:48": on("square:48", TERRACES),
    "plate.msh": PLATE,
    "ellipsoid, cube:16": on("cube:16", ELLIPSOID),
}


def with_prefix(options):
    return {f"stvf_{name}": value for name, value in options.items()}


def as_words(options):
    """The options as a command line."""
    return [word for name, value in with_prefix(options).items() for word in (f"-{name}", value)]
