"""SciPy's solver for the stiff systems of the references."""

import numpy as np
from scipy.integrate import solve_ivp


def solution(rate, start, time):
    """Of c′ = rate(c). SciPy's own differences are relative to each c, and so too short for a tiny one."""

    def jacobian(_, c):
        return np.transpose([rate(c + step) - rate(c - step) for step in 1e-7 * np.eye(len(c))]) / 2e-7

    solved = solve_ivp(
        lambda _, c: rate(c), (0, time), start, "BDF", jac=jacobian, rtol=1e-10, atol=1e-10, first_step=1e-18
    )
    assert solved.success, solved.message
    return solved.y[:, -1]
