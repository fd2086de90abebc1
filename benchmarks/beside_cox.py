"""The curve beside a spline Cox model that is right: error, limits, false turns and coverage."""

from functools import partial

import curves
import numpy as np
import spline_cox
from bands import held
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc

MODELS = {"default": None, "proportional": "proportional"}
TIMES = np.array([0.25, 0.5, 1, 1.5, 2])


def points(study):
    return np.linspace(-1.9, 1.9, 21) * np.hypot(study.confounding, study.noise)


def turns(values):
    steps = np.sign(np.diff(values))
    return np.count_nonzero(np.diff(steps[steps != 0]))


def measure(study, data, seed):
    at = points(study)
    true, fit = (
        study.truth(at),
        sc.fit(data, **curves.OPTIONS, seed=seed, silence="leftover-confounding"),
    )
    found = {"cox": spline_cox.standardised(data, at, **curves.OPTIONS).tolist()}
    for name, model in MODELS.items():
        table = fit.curve(at, model=model).table
        found |= {name: table["estimate"].tolist(), f"{name} held": held(table, true)}
        found[f"{name} width"] = (table["upper"] - table["lower"]).tolist()
    table = fit.survival(at[[3, 10, 17]], TIMES).table
    true = study.truth(table["exposure"], table["time"].to_numpy()[:, None])
    return found | {"over time": (table["lower"].le(true) & table["upper"].ge(true)).mean()}


def summaries(cell, study, found):
    """The error is a data set's root mean square over the points, averaged over the data sets."""
    true, done = study.truth(points(study)), found[found["failure"].isna()]

    def stacked(name):
        return np.array(done[name].tolist())

    def error(name):
        return np.sqrt(((stacked(name) - true) ** 2).mean(axis=1)).mean()

    def false_turns(name):
        return np.mean([turns(each) > turns(true) for each in stacked(name)])

    for name in MODELS:
        limits = np.median(stacked(f"{name} width") / (3.92 * stacked("cox").std(axis=0)))
        band, pointwise = stacked(f"{name} held").mean(axis=0)
        yield counts(cell, found) | {
            "variant": name,
            "error": error(name) / error("cox"),
            "limits": limits,
            "false_turns": false_turns(name),
            "cox_false_turns": false_turns("cox"),
            "band": band,
            "pointwise": pointwise,
            "over_time": done["over time"].mean() if name == "default" else np.nan,
        }


if __name__ == "__main__":
    arguments = flags(__doc__, "beside_cox")
    plan = [
        (Cell(name, n, study.sample, partial(measure, study), 400), study)
        for name, (n, study) in curves.BESIDE_COX.items()
    ]
    kept = replicate([cell for cell, _ in plan], arguments)
    done = [(cell, study, kept[cell.label]) for cell, study in plan if cell.label in kept]
    publish([row for each in done for row in summaries(*each)], arguments.output)
