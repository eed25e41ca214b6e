"""The scheme spline, with its estimate, against the fastest setting of Fourier collocation that is as
accurate.
"""

import functools
import math
import time
from typing import NamedTuple

from measuring import best_of, report, seconds  # first, as it limits BLAS to one thread

# isort: split
import fourier
import numpy as np

import petscflow as pf

COUNTS = 24, 32, 48, 64, 96, 128, 144, 160, 192, 224, 256, 288


class Smooth(NamedTuple):
    metric: str
    g: str
    curve: object  # complex points, from t in [0, 2π]
    end: float
    lam: float = 0.0
    finest: tuple = 192, 1e-11  # the setting of Fourier collocation that stands for the truth

    def by_fourier(self, count, tolerance):
        return fourier.flow(self.curve, self.g, self.end, count, tolerance, lam=self.lam)

    def by_spline(self, accuracy):
        curve = {"function": lambda t: (self.curve(t).real, self.curve(t).imag)}
        flow = {"accuracy": accuracy, "lambda": self.lam}
        return pf.run({"metric": self.metric, "curve": curve, "flow": flow, "time": {"end": self.end}})


def ellipse(a, b, centre=0):
    return lambda t: centre + a * np.cos(t) + 1j * b * np.sin(t)


FLOWS = {
    "torus": Smooth("torus", "1 / (sqrt(2) - cos(y))**2", ellipse(3, 3, 2j), 50, finest=(288, 1e-12)),
    "plane": Smooth("euclidean", "1", ellipse(3, 1), 10, 0.5),
    "hyperbolic plane": Smooth(
        "hyperbolic-plane", "1 / y**2", lambda t: 2j + np.cos(t) + 0.5j * np.sin(2 * t), 1
    ),
    "hyperbolic disk": Smooth("hyperbolic-disk", "4 / (1 - x**2 - y**2)**2", ellipse(0.8, 0.4), 1),
    "catenoid": Smooth("catenoid", "cosh(x)**2", ellipse(1, 2, 0.3), 5),
}


def could_show(truth, count, wanted):
    """Whether the last curve's modes beyond those that so many points move are not far above the error."""
    size = np.abs(np.fft.fft(truth.periodic)) / len(truth.periodic)
    return size[np.abs(fourier.waves(len(size))) > count / 3].sum() < 10 * wanted * size[1:].max()


def fastest_setting(flow, truth, wanted):
    """For each number of points, the loosest tolerance that reaches the error. Two such are enough."""
    found = []
    for count in (count for count in COUNTS if could_show(truth, count, wanted)):
        before = math.inf
        for tolerance in wanted * 10.0 ** np.arange(1, -4, -1):
            began = time.perf_counter()
            curve = flow.by_fourier(count, tolerance)
            taken, error = time.perf_counter() - began, truth.error_of(curve.points()) if curve else math.inf
            if error <= wanted:
                found.append((taken, (count, tolerance)))
            if error <= wanted or not curve or (tolerance < wanted and error > 0.7 * before):
                break
            before = error
        if len(found) == 2:
            break
    return min(found)[1]


def main():
    ratios = []
    for name, flow in FLOWS.items():
        truth = flow.by_fourier(*flow.finest)
        for wanted in (1e-6, 1e-8):
            setting = fastest_setting(flow, truth, wanted)
            error = truth.error_of(flow.by_spline(wanted).curves[-1])
            times = best_of(
                5,
                fourier=functools.partial(seconds, functools.partial(flow.by_fourier, *setting)),
                spline=functools.partial(seconds, functools.partial(flow.by_spline, wanted)),
            )
            print(
                f"{name} at {wanted:g}: Fourier on {setting[0]} points with tolerance {setting[1]:.0e} "
                f"{times['fourier']:.3f} s, spline {times['spline']:.3f} s"
            )
            report("  the spline's error over that accuracy", error / wanted, at_most=1)
            ratios.append(times["fourier"] / times["spline"])
            report("  Fourier / spline", ratios[-1], at_least=1)
    report("the geometric mean of the ten", np.exp(np.log(ratios).mean()), at_least=5)


if __name__ == "__main__":
    main()
