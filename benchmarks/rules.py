"""How often the rules on tables fire, on sound data and on immortal time, and what they cost.

python benchmarks/rules.py                        both: results/rules.csv and rules_cost.csv
python benchmarks/rules.py --only cost            the cost alone, at a million rows
"""

import time
from functools import partial

import numpy as np
import pandas as pd
import settings
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc
from survcontrast._base.errors import keep_warnings
from survcontrast._data.options import Options
from survcontrast._data.roles import read_roles
from survcontrast._data.table import Table
from survcontrast._rules.case import Case
from survcontrast._rules.checks import RULES, apply_rules

ROWS = 1_000_000


def prepared(data: pd.DataFrame, options: dict) -> Case:
    """A case whose sample is made, as it would be without any rule."""
    case = Case(read_roles(Table.of(data, Options(**options))))
    assert len(case.sample)
    return case


def alarms(options: dict, data: pd.DataFrame, seed: int) -> dict[str, float]:
    case = prepared(data, options)
    fired = {rule.code: 1.0 for rule in RULES if list(rule.find(case))}
    return fired | {"any": float(bool(fired))}


def strong(on_exposure: float, on_covariate: float, lognormal: bool, n: int, rng) -> pd.DataFrame:
    """Effects far larger than is usual, with no censoring before the study's end."""
    a, w = rng.normal(size=n), rng.normal(size=(n, 1))
    noise = rng.lognormal(0, 0.7, n) if lognormal else rng.exponential(size=n)
    event = 25 * noise * np.exp(-on_exposure * a - on_covariate * w[:, 0])
    return settings.table(w, a, event, np.full(n, np.inf))


def built_up(kind: str, dropout: float, n: int, rng) -> pd.DataFrame:
    """A fault: the exposure has no effect, and only survivors reach its high values."""
    onset, lost = rng.exponential(30, n), rng.exponential(1 / dropout, n)
    time = np.minimum(np.minimum(onset, lost), 35)
    a = {
        "total dose": time * rng.lognormal(0, 0.5, n),
        "cycles": np.minimum(time // 1, rng.integers(1, 7, n)),
        "response": (time > 3) & (rng.random(n) < 0.4),
    }
    return settings.table(rng.normal(size=(n, 1)), a[kind], onset, lost)


def cells() -> list[Cell]:
    found = []
    for name in sc.scenarios.names():
        scenario = sc.scenarios.get(name)
        for n in [3076] if name.startswith("two_phase") else [100, 300, 1000]:
            found.append(Cell(name, n, scenario.sample, partial(alarms, scenario.options), 100))
    for name, sizes in [
        ("large effect", (2, 0.3, False)),
        ("strong predictor", (0.3, 3, False)),
        ("large effect on log-normal times", (1, 0.3, True)),
    ]:
        measure = partial(alarms, settings.options(1))
        found += [Cell(name, n, partial(strong, *sizes), measure, 300) for n in (300, 3000)]
    for kind in ("total dose", "cycles", "response"):
        for variant, dropout in [("drop-out", 0.01), ("no drop-out", 1e-9)]:
            sample = partial(built_up, kind, dropout)
            found.append(Cell(f"fault: {kind}", 400, sample, measure, 100, variant))
    return found


def cost(seed: int) -> dict:
    """CPU seconds, on a table with rounded values and five columns that the analysis leaves out."""
    rng = np.random.default_rng(seed)
    data = settings.biobank(ROWS, rng).round({"a": 2, "time": 2})
    data["id"] = pd.Series(rng.permutation(ROWS)).map("P{:07}".format)
    data["centre"], data["year"] = rng.integers(22, size=ROWS), rng.integers(2006, 2011, ROWS)
    data["household"], data["height"] = rng.integers(ROWS, size=ROWS), rng.normal(170, 9, ROWS)
    case = prepared(data, settings.options(10))
    with keep_warnings() as kept:
        start = time.process_time()
        apply_rules(case)
        rules = time.process_time() - start
    return {"n": ROWS, "rules_seconds": rules, "warnings": len(kept)}


if __name__ == "__main__":
    arguments = flags(__doc__, "rules")
    if arguments.only != ["cost"]:
        done, rows = replicate(cells(), arguments), []
        for cell in (cell for cell in cells() if cell.label in done):
            found = done[cell.label]
            fired = [x.code for x in RULES if x.code in found and found[x.code].notna().any()]
            rows.append(
                counts(cell, found) | {"rate": found["any"].mean(), "rules": " ".join(fired)}
            )
        publish(rows, arguments.output)
    if any("cost".startswith(label) for label in arguments.only):
        publish([cost(arguments.seed)], arguments.output.with_stem(f"{arguments.output.stem}_cost"))
