"""What a release promised: its names, flags, JSON keys, numbers and stored files.

With a release installed, this records them for test_compatibility.py:

    python tests/releases.py tests/data/released/COMMIT

In 0620119, "fast" was the default. The data in the stored files are simulated.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines.datasets import load_gbsg2

import survcontrast as sc
from survcontrast._cli.arguments import make_parser


def competing_table():
    rng, n = np.random.default_rng(3), 300
    table = sc.scenarios.monotone.sample(n, seed=3)
    other = np.ceil(rng.exponential(60, n))
    return table.assign(
        event=np.where(other < table["time"], 2, table["event"]),
        time=np.minimum(other, table["time"]),
    )


def studies():
    """Each study's table and options."""
    covariates = ["age", "menostat", "tsize", "tgrade", "pnodes", "horTh"]
    gbsg2 = {"time": "time", "event": "cens", "exposure": "progrec", "covariates": covariates}
    two_phase, monotone = sc.scenarios.two_phase_effect, sc.scenarios.monotone
    competing = monotone.options | {"estimand": "incidence", "competing_values": 2, "t": [15, 25]}
    return {
        "gbsg2": (load_gbsg2(), gbsg2 | {"t": 1095}),
        "two_phase": (two_phase.sample(seed=1), two_phase.options | {"strata": "event"}),
        "competing": (competing_table(), competing),
    }


def named_learners():
    return sc.Nuisances(survival=sc.Cox(), censoring=sc.KaplanMeier(), density=sc.NormalDensity())


def statistics(fit):
    """The numbers that stay as they are, given the learners and the classes."""
    classes = [sc.Threshold(20), sc.BoundedVariation(20, 4), sc.Monotone(10)]
    result = fit.test([*classes, sc.BoundedVariation(10, 4, "variance")], draws=499)
    contrast = fit.contrast(lambda a: a > np.median(a), t=np.max(result.t))
    return {
        "pvalue": result.pvalue,
        "statistics": result.table["statistic"].tolist(),
        "pvalues": result.table["pvalue"].tolist(),
        "null_means": result.null.mean(axis=0).tolist(),
        "plug_in": contrast.plug_in.tolist(),
        "one_step": contrast.one_step.tolist(),
        "covariance": contrast.covariance.tolist(),
    }


def parameters(function):
    """Each parameter's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in found
        if not each.name.startswith("_")
    ]


def interface():
    """Every public name and member, with its parameters if it can be called."""
    things = {name: getattr(sc, name) for name in sc.__all__}
    things |= {f"scenarios.{name}": getattr(sc.scenarios, name) for name in sc.scenarios.__all__}
    found = {}
    for name, thing in things.items():
        is_class = inspect.isclass(thing)
        plain = is_class and issubclass(thing, BaseException)
        found[name] = parameters(thing) if callable(thing) and not plain else None
        if is_class and not plain:
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
            for member in sorted({*dir(thing), *(field.name for field in fields)}):
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    found[f"{name}.{member}"] = (
                        parameters(value) if inspect.isfunction(value) else None
                    )
    return found


def flags(parser):
    """Each command's flags, with how many values they take and which."""
    commands = next(x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    return {
        name: {
            flag: {"nargs": action.nargs, "choices": action.choices, "required": action.required}
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def keys(value, path=""):
    """The paths of the keys in a JSON value."""
    if isinstance(value, dict):
        return {x for k, v in value.items() for x in {f"{path}/{k}"} | keys(v, f"{path}/{k}")}
    return {x for each in value for x in keys(each, path)} if isinstance(value, list) else set()


def json_keys(fit, simulation, power):
    things = {"result": fit.test(draws=99), "curve": fit.curve(), "difference": fit.difference()}
    things |= {"diagnostics": fit.diagnostics(), "simulation": simulation, "power": power}
    return {name: sorted(keys(thing.to_dict())) for name, thing in things.items()}


def small_simulation(path=None):
    return sc.simulate(["null", "monotone"], n=80, replicates=3, options={"draws": 99}, path=path)


def small_power(path=None):
    plan = {"n": [80, 120], "event_rate": 0.4, "effect": 0.3, "replicates": 3}
    return sc.power(**plan, options={"draws": 99}, path=path)


def designs():
    """A small simulated table and its options, for each design."""
    rng, scenario, n = np.random.default_rng(5), sc.scenarios.monotone, 120
    table, options = scenario.sample(n, seed=5), scenario.options | {"grid": 12}
    first = options["covariates"][0]
    case = table["event"].eq(1)
    measured = case | (rng.random(n) < 0.6)
    sampled = table.assign(a=table["a"].where(measured), w=np.where(case, 1, 1 / 0.6))
    table["id"], half = np.arange(n), table["time"] / 2
    halves = [table.assign(start=0, time=half, event=0), table.assign(start=half)]
    copies = [
        table.assign(copy=k, **{first: table[first] + rng.normal(0, 0.1, n)}) for k in range(5)
    ]
    controls = scenario.sample(n, seed=6).assign(a=np.nan, arm="placebo")
    trial = pd.concat([sampled.assign(arm="vaccine"), controls], ignore_index=True)
    found = {
        "weights": (sampled, {"weights": "w"}),
        "strata": (sampled, {"strata": "event"}),
        "cluster": (table.assign(site=table["id"] // 3), {"cluster": "site"}),
        "frequency": (table[:60].assign(count=2), {"frequency": "count"}),
        "entry": (table.assign(entry=half * (rng.random(n) < 0.4) / 2), {"entry": "entry"}),
        "start": (pd.concat(halves), {"start": "start", "subject": "id"}),
        "landmark": (table, {"landmark": 3, "estimand": "rmst"}),
        "imputation": (pd.concat(copies), {"imputation": "copy", "subject": "id", "grid": 5}),
        "arm": (trial, {"arm": "arm", "control": "placebo", "strata": "event"}),
        "folds": (table, {"nuisances": named_learners(), "folds": 2, "t": [15, 25]}),
    }
    return {name: (data, options | more) for name, (data, more) in found.items()}


def results():
    """One of each kind of result. They share a fit, so that one pickle holds them all."""
    table, options = designs()["arm"]
    fit, scenario = sc.fit(table, **options), sc.scenarios.monotone
    fit.overall()
    plain = scenario.sample(100, seed=7).assign(b=np.random.default_rng(7).normal(size=100))
    others = {name: x for name, x in scenario.options.items() if name != "exposure"}
    return {
        "test": fit.test(draws=99),
        "conditional": fit.conditional_test(draws=99, modifiers=options["covariates"][0]),
        "conditional alone": sc.conditional_test(plain, **scenario.options, draws=99),
        "curve": fit.curve(),
        "efficacy": fit.curve(scale="efficacy"),
        "comparison": fit.compare(0, scale="ratio"),
        "difference": fit.difference(),
        "threshold": fit.threshold_curve(),
        "overall": fit.overall(),
        "diagnostics": fit.diagnostics(),
        "contrast": fit.contrast(lambda a: a > 0),
        "screen": sc.screen(plain, exposures=["a", "b"], **others, draws=99, workers=1),
        "conditional screen": sc.screen(
            plain, exposures=["a", "b"], test="conditional", **others, draws=99, workers=1
        ),
        "simulation": small_simulation(),
        "power": small_power(),
    }


def contents(result):
    """What a result holds, in plain JSON types."""
    if isinstance(result, sc.Contrast):
        return {x: getattr(result, x).tolist() for x in ("plug_in", "one_step", "covariance")}
    return result.to_dict()


def record(folder, parser):
    def write(name, value):
        (folder / name).write_text(json.dumps(value, indent=1) + "\n", encoding="utf-8")

    folder.mkdir(parents=True)
    scenario = sc.scenarios.monotone
    fit = sc.fit(scenario.sample(120, seed=0), **scenario.options, grid=12)
    known = sc.fit(scenario.sample(60, seed=0), **scenario.options, nuisances=scenario.nuisances)
    table, options = studies()["competing"]
    table = table[:150].assign(
        a=np.digitize(table["a"][:150], [-0.3, 0.3]), site=np.arange(150) // 3
    )
    levels = sc.fit(table, **options, cluster="site", nuisances=named_learners())
    result = fit.test(draws=199)
    stored = {"fit": fit, "result": result, "known": known, "levels": levels.test(draws=99)}
    for name, thing in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    write("result.json", result.to_dict())
    write("levels.json", stored["levels"].to_dict())
    write("curve.json", fit.curve([-0.5, 0, 0.5]).to_dict())
    simulation = small_simulation(folder / "simulation.jsonl")
    power = small_power(folder / "power.jsonl")
    write("simulation.json", simulation.to_dict())
    write("power.json", power.to_dict())
    promised = {"names": interface(), "flags": flags(parser)}
    write("interface.json", promised | {"keys": json_keys(fit, simulation, power)})
    numbers = {
        name: {
            "small": statistics(sc.fit(table, **options, nuisances="fast")),
            "named": statistics(sc.fit(table, **options, nuisances=named_learners())),
        }
        for name, (table, options) in studies().items()
    }
    write("numbers.json", numbers)
    fits = {name: sc.fit(table, **options) for name, (table, options) in designs().items()}
    for name, things in [("designs", fits), ("results", results())]:
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(things))
    write("designs.json", {name: x.test(draws=99).to_dict() for name, x in fits.items()})
    write("results.json", {name: contents(x) for name, x in things.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", sc.DataWarning)
    record(Path(sys.argv[1]), make_parser())
