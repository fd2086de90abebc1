"""CPU time per draw of each exact supremum at κ = 50, beside a parametrised cvxpy problem.

python benchmarks/suprema.py    writes benchmarks/results/suprema.csv

cvxpy solves a symmetric class once a draw, and a monotone class once in each direction. Each time
is the best of three runs, after a first call that pays for compiling.
"""

import math
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import survcontrast as sc

KAPPA, DRAWS, SLOW_DRAWS = 50, 20_000, 100


def per_draw(supremum, x, mass):
    """Microseconds a draw, and the suprema."""
    supremum(x[:2], mass)
    times = []
    for _ in range(3):
        start = time.process_time()
        values = supremum(x, mass)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(x), values


def with_cvxpy(contrasts, mass):
    beta, x = cp.Variable(KAPPA), cp.Parameter(KAPPA)
    if isinstance(contrasts, sc.LevelNorm):
        dual = "inf" if contrasts == sc.LevelNorm(1) else 2
        constraints = [cp.norm(cp.multiply(mass, beta), dual) <= 1]
    elif contrasts.scale == "sup":
        constraints = [beta >= -1, beta <= 1]
    else:
        constraints = [cp.norm(cp.multiply(np.sqrt(mass), beta)) <= 1]
    signs = [1]
    if isinstance(contrasts, sc.Threshold | sc.Monotone):
        constraints, signs = [*constraints, cp.diff(beta) >= 0], [1, -1]
    elif contrasts.needs_order:
        constraints.append(cp.tv(beta) <= contrasts.bound)
    problem = cp.Problem(cp.Maximize(x @ beta), constraints)

    def solve(row):
        x.value = row
        return problem.solve(solver=cp.CLARABEL)

    return lambda rows, _: np.array([max(solve(sign * row) for sign in signs) for row in rows])


def with_scipy(rows, mass):
    def length(row):
        return math.sqrt(mass @ isotonic_regression(row / mass, weights=mass).x ** 2)

    return np.array([max(length(row), length(-row)) for row in rows])


def main():
    rng = np.random.default_rng(0)
    mass = rng.dirichlet(np.full(KAPPA, 10))
    x = rng.normal(size=(DRAWS, KAPPA)) * np.sqrt(mass)
    x -= x.sum(axis=1, keepdims=True) * mass
    classes = [
        sc.Threshold(KAPPA),
        sc.Monotone(KAPPA),
        *(
            sc.BoundedVariation(KAPPA, bound, scale)
            for scale in ("sup", "variance")
            for bound in (4, 6, math.inf)
        ),
        sc.LevelNorm(1),
        sc.LevelNorm(2),
    ]
    rivals = [(contrasts, "cvxpy", with_cvxpy(contrasts, mass)) for contrasts in classes]
    rows = []
    for contrasts, library, rival in [*rivals, (sc.Monotone(KAPPA), "scipy", with_scipy)]:
        ours, exact = per_draw(contrasts.supremum, x, mass)
        theirs, values = per_draw(rival, x[:SLOW_DRAWS], mass)
        rows.append(
            {
                "class": contrasts.name,
                "library": library,
                "exact_us": round(ours, 2),
                "library_us": round(theirs),
                "speed_up": round(theirs / ours),
                "largest_relative_gap": f"{np.abs(values / exact[:SLOW_DRAWS] - 1).max():.0e}",
            }
        )
    table = pd.DataFrame(rows)
    path = Path(__file__).parent / "results" / "suprema.csv"
    path.parent.mkdir(exist_ok=True)
    table.to_csv(path, index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
