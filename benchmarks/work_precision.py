"""Error against linear solves on the paper's rising and expanding circles. Draws the plot in the docs."""

import sys

from matplotlib.figure import Figure
from measuring import report

import petscflow as pf
from petscflow.studies.convergence import NODES, TABLES, longest_edge

TARGETS = [(TABLES[2], 1e-4, 1000), (TABLES[1], 7e-6, 2000)]  # error and solves at J = 512


def run(circle, nodes, **time):
    with pf.Flow.from_case(circle.case(nodes, "p", **time)) as flow:
        error = circle.error(flow)
        return flow.linear_solves, error


def main(picture):
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    for axes, (table, most_error, most_solves) in zip(figure.subplots(1, 2), TARGETS, strict=True):
        circle, h = table.circle, longest_edge(table.circle, 512)
        paper = [run(circle, J, step=0.1 * longest_edge(circle, J) ** 2) for J in NODES[:4]]
        fixed = [run(circle, 512, step=step) for step in (1e-3, 1e-4, 1e-5) if step > 0.1 * h**2]
        adaptive = [run(circle, 512, tolerance=10.0**-digits) for digits in range(3, 10)]
        axes.loglog(*zip(*paper, strict=True), "s-", label="Δt = 0.1 h², J = 32 … 256")
        axes.loglog(*zip(*fixed, strict=True), "^-", label="fixed Δt, J = 512")
        axes.loglog(*zip(*adaptive, strict=True), "o-", label="adaptive, J = 512")
        axes.set(title=table.title.partition(": ")[2], xlabel="linear solves", ylabel="error")
        axes.grid(alpha=0.3)
        solves, error = run(circle, 512)
        report(f"{table.title}, default tolerance: error", error, at_most=most_error)
        report("  linear solves", solves, at_most=most_solves)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(picture, dpi=120)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "work-precision.png")
