"""How often each warning of a default analysis fires on public studies and on sound simulated data.

python benchmarks/false_alarms.py                 results/false_alarms.csv and public_warnings.csv
python benchmarks/false_alarms.py --only public   the public studies alone

The studies of R's survival package are included if Rscript is on the PATH.
In a public study each variable is the exposure in turn, adjusted for the others, with t at the
median time of an event. Every warning is listed, since a real table may deserve it.
Each fit gives its test, curve, hazard ratio and a shift of a quarter of the interquartile range.
Where the truth allows them, it also gives a monotone curve and a proportional one.
"""

import io
import shutil
import subprocess
import warnings
from functools import partial

import numpy as np
import pandas as pd
import settings
from harness import Cell, counts, flags, publish, replicate
from lifelines import datasets

import survcontrast as sc

# The time, the event, the variables, and any other options.
LIFELINES = {
    "dd": (
        "duration",
        "observed",
        "start_year democracy un_continent_name",
        {"cluster": "ctryname"},
    ),
    "gbsg2": ("time", "cens", "progrec estrec age tsize pnodes tgrade horTh", {}),
    "kidney_transplant": ("time", "death", "age black_male white_male black_female", {}),
    "larynx": ("time", "death", "age Stage_III Stage_IV", {}),
    "leukemia": ("t", "status", "logWBC Rx sex", {}),
    "lung": ("time", "status", "age sex ph.karno pat.karno wt.loss", {}),
    "lupus": (
        "time_between_diagnosis_and_last_observation_(years)",
        "dead",
        "age_at_diagnosis is_male is_white",
        {},
    ),
    "lymphoma": ("Time", "Censor", "Stage_group", {}),
    "rossi": ("week", "arrest", "age prio fin wexp mar paro", {}),
    "waltons": ("T", "E", "group", {}),
}
SURVIVAL = {
    "colon": ("time", "status", "nodes age sex rx obstruct", {"cluster": "id"}),
    "flchain": ("futime", "death", "kappa lambda age sex", {}),
    "mgus": ("futime", "death", "age sex hgb mspike", {}),
    "mgus2": ("futime", "death", "age sex hgb creat mspike", {}),
    "myeloid": ("futime", "death", "trt sex flt3", {}),
    "myeloma": ("futime", "death", "year", {"entry": "entry", "unobserved": "drop"}),
    "nafld1": ("futime", "status", "bmi age male", {}),
    "nwtco": ("edrel", "rel", "age stage histol", {}),
    "pbc": (
        "time",
        "status",
        "bili albumin protime age edema",
        {"event_value": 2, "censored_value": [0, 1]},
    ),
    "rats": ("time", "status", "rx sex", {"cluster": "litter"}),
    "retinopathy": ("futime", "status", "age risk trt laser", {"cluster": "id"}),
    "rotterdam": ("dtime", "death", "pgr er nodes age size grade", {}),
    "stanford2": ("time", "status", "age t5", {}),
    "transplant": (
        "futime",
        "event",
        "age sex abo year",
        {
            "estimand": "incidence",
            "event_value": "death",
            "censored_value": "censored",
            "competing_values": ["ltx", "withdraw"],
        },
    ),
    "udca1": ("futime", "status", "bili riskscore trt stage", {}),
    "veteran": ("time", "status", "karno age diagtime celltype trt", {}),
}


def analyse(data: pd.DataFrame, seed: int, options: dict, assumed: dict) -> None:
    """Ask for each kind of result. Each of `assumed` is an option of one more curve."""
    fit = sc.fit(data, **options, seed=seed)
    fit.test(draws=19)
    fit.curve()
    if (exposure := data[options["exposure"]].dropna()).nunique() > 20:
        fit.shift(add=np.ptp(exposure.quantile([0.25, 0.75])) / 4)
    fit.hazard_ratio()
    for name, value in assumed.items():
        fit.curve(**{name: value})


def raised(data: pd.DataFrame, seed: int, options: dict, assumed: dict) -> dict[str, str]:
    """The messages of an analysis, by their codes."""
    with warnings.catch_warnings(record=True, action="always", category=sc.DataWarning) as caught:
        try:
            analyse(data, seed, options, assumed)
            refused = {}
        except sc.DataError as error:
            refused = {"refused": str(error)}
    return {
        x.message.code: str(x.message) for x in caught if x.category is sc.DataWarning
    } | refused


def from_r(rscript: str, name: str) -> pd.DataFrame:
    code = f"write.csv(survival::{name}, row.names = FALSE)"
    return pd.read_csv(io.BytesIO(subprocess.check_output([rscript, "-e", code])))


def public(rscript: str | None, seed: int) -> list[dict]:
    rows = []
    for name, (time, event, words, more) in (LIFELINES | (SURVIVAL if rscript else {})).items():
        data = getattr(datasets, f"load_{name}")() if name in LIFELINES else from_r(rscript, name)
        data = data.dropna(subset=(variables := words.split()))
        t = data.loc[data[event] == more.get("event_value", 1), time].median()
        for exposure in variables:
            others = [x for x in variables if x != exposure]
            roles = {"time": time, "event": event, "exposure": exposure, "covariates": others}
            found = raised(data, seed, roles | more | {"t": t}, {})
            row = {"study": name, "n": len(data), "exposure": exposure}
            rows.append(row | {"codes": " ".join(found), "messages": " ".join(found.values())})
    return rows


def alarms(options: dict, assumed: dict, data: pd.DataFrame, seed: int) -> dict[str, float]:
    return dict.fromkeys(raised(data, seed, options, assumed), 1.0)


def outlier(n: int, rng) -> pd.DataFrame:
    """A fault: one early death has an exposure 4.6 standard deviations from what its like have."""
    w = rng.normal(size=(n, 1))
    a, event = (
        0.6 * w[:, 0] + 0.8 * rng.normal(size=n),
        rng.exponential(100 * np.exp(-0.3 * w[:, 0])),
    )
    w[0], a[0], event[0] = -2.5, 2.2, 1
    return settings.table(w, a, event, np.full(n, np.inf))


def cells() -> list[Cell]:
    flat = {"shape": "protective", "model": "proportional"}  # both hold where there is no effect
    found = [
        Cell("fault: an outlier", 500, outlier, partial(alarms, settings.options(1), {}), 50),
    ]
    for name, n, assumed in [
        ("null", 300, flat),
        ("quadratic", 300, {}),
        ("confounded", 500, flat),
        ("cancelling", 500, {}),
        ("nonlinear", 500, flat),
        ("two_phase_null", 3076, flat),
    ]:
        scenario = sc.scenarios.get(name)
        found.append(
            Cell(name, n, scenario.sample, partial(alarms, scenario.options, assumed), 100)
        )
    for sample, n, options in [
        (settings.skewed, 300, settings.options(3)),
        (settings.spread, 300, settings.options(3)),
        (settings.rough, 300, settings.options(3)),
        (settings.rare, 1000, settings.options(2)),
        (settings.gbsg2, 686, settings.GBSG2),
    ]:
        found.append(Cell(sample.__name__, n, sample, partial(alarms, options, flat), 100))
    return found


if __name__ == "__main__":
    arguments = flags(__doc__, "false_alarms")
    if arguments.only != ["public"]:
        done, rows = replicate(cells(), arguments), []
        for cell in (cell for cell in cells() if cell.label in done):
            found = done[cell.label]
            fired = found.drop(columns=["cell", "replicate", "failure"]).count()
            rows.append(counts(cell, found) | fired.to_dict())
        publish(rows, arguments.output)
    if any("public".startswith(label) for label in arguments.only):
        publish(
            public(shutil.which("Rscript"), arguments.seed),
            arguments.output.with_stem("public_warnings"),
        )
