"""What the simulation benchmarks share: their flags, and replicates that survive a stopped run.

Replicates are kept under benchmarks/raw/. Delete them after changing the package or a setting.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import survcontrast as sc
from survcontrast._simulation.replicates import streams

HERE = Path(__file__).parent
SEED = 1226  # of the published runs


@dataclass(frozen=True)
class Cell:
    """Data sets of one kind, and what to measure on each. A setting and n fix the data."""

    setting: str
    n: int
    sample: Callable[[int, np.random.Generator], pd.DataFrame]
    measure: Callable[[pd.DataFrame, int], dict[str, float]]  # of the data and a seed
    replicates: int = 1000
    variant: str = ""

    @property
    def label(self) -> str:
        return f"{self.setting}:{self.n}:{self.variant}"

    def run(self, seed: int, replicate: int) -> dict:
        rng, analysis_seed = streams(seed, (self.setting, self.n, replicate))
        record = {"cell": self.label, "replicate": replicate}
        with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
            try:
                return record | self.measure(self.sample(self.n, rng), analysis_seed)
            except (sc.DataError, sc.FitError) as error:
                return record | {"failure": str(error)}


def flags(description: str, name: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add(
        "--only", nargs="+", default=[""], help="run the cells whose label starts with one of these"
    )
    add("--replicates", type=int, help="at most this many data sets a cell")
    add("--seed", type=int, default=SEED, help="tune on any other")
    add("--workers", type=int, default=1)
    add("--raw", type=Path, default=HERE / "raw", help="the folder for the replicates")
    add("--output", type=Path, default=HERE / "results" / f"{name}.csv")
    arguments = parser.parse_args()
    arguments.path = arguments.raw / f"{name}_{arguments.seed}.jsonl"
    return arguments


def replicate(cells: list[Cell], arguments: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """Run what is still to do, and return every kept replicate, by the cell's label."""
    path = arguments.path
    path.parent.mkdir(parents=True, exist_ok=True)
    whole = path.read_text().rpartition("\n")[0] if path.exists() else ""
    records = [json.loads(line) for line in whole.splitlines()]
    done = {(record["cell"], record["replicate"]) for record in records}
    todo = [
        (cell, i)
        for cell in cells
        for i in range(min(cell.replicates, arguments.replicates or cell.replicates))
        if cell.label.startswith(tuple(arguments.only)) and (cell.label, i) not in done
    ]
    todo.sort(key=lambda job: job[1] / job[0].replicates)  # a stopped run has some of every cell
    pool = Parallel(arguments.workers, return_as="generator_unordered")
    with path.open("a") as file, threadpool_limits(1):
        file.truncate(len(whole) + bool(whole))  # a killed run may have left half a line
        results = pool(delayed(cell.run)(arguments.seed, i) for cell, i in todo)
        for record in tqdm(results, total=len(todo), disable=None):
            print(json.dumps(record), file=file, flush=True)
            records.append(record)
    table = pd.DataFrame(records)
    return dict(list(table.reindex(columns=table.columns.union(["failure"])).groupby("cell")))


def counts(cell: Cell, found: pd.DataFrame) -> dict:
    """The columns that begin every summary."""
    failed = int(found["failure"].notna().sum())
    row = {"setting": cell.setting, "n": cell.n, "variant": cell.variant}
    return row | {"completed": len(found) - failed, "failed": failed}


def rejection_rate(pvalues: pd.Series) -> float:
    return float((pvalues.dropna() <= 0.05).mean())


def is_met(pvalues: pd.Series, low: float, high: float) -> bool | None:
    """Whether the rejection rate is within a standard error of its target, if it has one."""
    rate = rejection_rate(pvalues)
    error = np.sqrt(rate * (1 - rate) / pvalues.count())
    return None if np.isnan(high) else bool(low - error <= rate <= high + error)


def publish(rows: list[dict], output: Path) -> None:
    table = pd.DataFrame(rows).round(4)
    output.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(output, index=False)
    print(table.to_string(index=False))
