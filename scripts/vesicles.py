"""The energies of prolates, oblates and stomatocytes against the reduced volume."""

import sys

import petscflow as pf

KEY = "flow.reduced_volume"


def branch(semi_axes, to):
    case = {
        "curve": {"shape": "ellipse", "semi_axes": semi_axes, "ends": "axis"},
        "flow": {"axisymmetric": True, "reduced_volume": 0.98},
    }
    return pf.branch(case, KEY, to, points=20, eigenvalues=2)


prolates, oblates = branch([1, 1.3], 0.5), branch([1.3, 1], 0.505)
stomatocytes = pf.branch(oblates, KEY, 0.67, special=0, points=8, eigenvalues=2)
figure = pf.plot(prolates, "energy")
for other in (oblates, stomatocytes):
    pf.plot(other, "energy", figure.axes[0])
if __name__ == "__main__" and sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=110)
