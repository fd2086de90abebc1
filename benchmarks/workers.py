"""One core beside two, by the wall clock, so two cores must be idle.

A fit uses threads. A screen and a simulation use processes, whose start is in the timed run. Dask's
workers are started, and have loaded the package, before the clock starts.
"""

import argparse
import os
import platform
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import settings as s
from distributed import LocalCluster
from harness import HERE, publish

import survcontrast as sc


def fit(n):
    data = s.biobank(n, np.random.default_rng(0))
    return lambda **where: sc.flat_test(data, **s.options(10), **where).table


def screen(markers, n=2000):
    """Noisy copies of the exposure, with the same ten covariates."""
    rng, options = np.random.default_rng(0), s.options(10)
    data = s.biobank(n, rng)
    copies = {f"m{k}": data[options["exposure"]] + rng.normal(size=n) for k in range(markers)}
    data, options = data.assign(**copies), options | {"exposures": list(copies)}
    del options["exposure"]
    return lambda **where: sc.screen(data, **options, **where).table


def simulate(replicates):
    return lambda **where: sc.simulate("monotone", n=500, replicates=replicates, **where).pvalues


PLAN = {fit: (100_000, "rows"), screen: (50, "markers"), simulate: (200, "data sets")}


def measured(task, size, modes):
    task(max(size // 10, 2))(workers=1)  # loads the compiled code
    call, runs = task(size), {}
    for mode, where in modes.items():
        start = time.perf_counter()
        runs[mode] = call(**where), time.perf_counter() - start
    numbers, alone = runs["1 worker"]
    for mode, (found, seconds) in runs.items():
        row = {"task": task.__name__, "size": f"{size:,} {PLAN[task][1]}", "mode": mode}
        row |= {"seconds": seconds, "speed_up": alone / seconds}
        yield row | {"same_numbers": found.equals(numbers)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the published sizes")
    parser.add_argument("--output", type=Path, default=HERE / "results" / "workers.csv")
    arguments = parser.parse_args()
    sizes = {task: int(size * arguments.share) for task, (size, _) in PLAN.items()}
    modes = {"1 worker": {"workers": 1}, "2 workers": {"workers": 2}}
    warnings.simplefilter("ignore", sc.DataWarning)

    rows = [row for task in (fit, screen) for row in measured(task, sizes[task], modes)]
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
    ):
        modes["Dask, 2 workers"] = {"scheduler": cluster.scheduler_address}
        simulate(8)(**modes["Dask, 2 workers"])
        rows += measured(simulate, sizes[simulate], modes)

    machine = {"machine": f"{platform.machine()}, {os.cpu_count()} cores"}
    publish([row | machine for row in rows], arguments.output)
    if not all(row["same_numbers"] for row in rows):
        raise SystemExit("The results depend on the workers.")


if __name__ == "__main__":
    main()
