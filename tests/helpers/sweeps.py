"""A sweep whose members finish, break down and are invalid in equal numbers."""

import csv

SWEEP = """
[metric]
name = "torus"
[curve]
shape = "circle"
nodes = 32
noise = { amplitude = 0.05 }
[time]
end = 0.2
step = 2e-3
[sweep]
"curve.radius" = [1.0, -1.0, 1.5]
"petsc.pc_type" = ["python", "none"]
"petsc.ksp_max_it" = [2]
curve.noise.seed = { from = 1, to = 3 }
"""
COUNTS = {"finished": 6, "breakdown": 6, "invalid": 6}


def rows(folder):
    with (folder / "members.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
