"""Both tests' levels under hard confounding and dominant weights, and what the check says.

In the random settings every data set has a shape of its own. The unlisted ones have shapes that no
piece of the default's search was made for.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, is_met, publish, rejection_rate, replicate

import survcontrast as sc

KINDS = ("ridges", "rules", "bumps", "waves", "mixed")
FIXED = (sc.scenarios.ridge, sc.scenarios.three_way, sc.scenarios.rule)
CHEQUERS = (
    lambda x, y, z: np.sign(np.sin(2 * x) * np.sin(2 * y)),
    lambda x, y, z: np.sign(x * y * z),
    lambda x, y, z: 1.0 * ((x > 0.3) ^ (y > -0.2)),
)
UNLISTED = (
    lambda x, y, z: 1.0 * (x**2 + y**2 < 1.5),  # a disc
    lambda x, y, z: np.sign(np.sin(2 * (x - z))),  # slanted stripes
    lambda x, y, z: np.cos(3 * np.hypot(x, y)),  # rings
    lambda x, y, z: np.sin(3 * np.arctan2(x, y) + np.hypot(x, y)),  # a spiral
    lambda x, y, z: np.max([x, y, z], axis=0),
    lambda x, y, z: np.sin(2 * x * y),
    lambda x, y, z: np.where(z > 0, np.sin(3 * x), np.abs(y)),
    lambda x, y, z: 1.0 * (np.abs(x - y) < 0.5),
    lambda x, y, z: np.arctan(x / y),
    lambda x, y, z: (1.5 * x) % 2,  # a saw
)


def random_shape(kind, n, rng):
    return sc.scenarios.random_confounding(rng, kind).sample(n, rng)


def with_confounder(data, s, rng, noise=None):
    """The table's covariates, with the exposure and the times of `scenarios.Confounding`."""
    event, censoring = rng.exponential(4 * np.exp(-0.8 * s)), rng.exponential(8, len(s))
    a = s + (rng.normal(size=len(s)) if noise is None else noise)
    return data.assign(a=a, time=np.minimum(event, censoring), event=1 * (event <= censoring))


def one_of(shapes, n, rng):
    data = FIXED[0].sample(n, rng)
    s = shapes[rng.integers(len(shapes))](data.w1, data.w2, data.w3)
    return with_confounder(data, np.asarray(s - s.mean()) / np.std(s) * rng.uniform(0.4, 0.9), rng)


def with_shape(w, s, rng, strength=(0.4, 0.9)):
    """A study of the covariates `w`, confounded by `s` at a random strength."""
    data = pd.DataFrame({f"w{j + 1}": column for j, column in enumerate(w)})
    return with_confounder(data, (s - s.mean()) / s.std() * rng.uniform(*strength), rng)


def centres(n, rng, levels=(12, 80)):
    """A text covariate whose levels have their own intercepts, and their own slopes or curves."""
    count = round(np.exp(rng.uniform(*np.log(levels))))
    centre = rng.choice(count, n, p=rng.dirichlet(np.full(count, rng.choice([1, 3, 30]))))
    w = rng.normal(size=(rng.integers(2, 7), n))
    w += rng.uniform(0, 0.5) * rng.normal(size=(len(w), count))[:, centre]  # the case mix
    s = rng.uniform(0.3, 1.2) * rng.normal(size=count)[centre]
    for x in w[: rng.integers(1, 4)]:
        shape = (x, x, x, np.tanh(2 * x), np.abs(x), np.sin(2 * x))[rng.integers(6)]
        slopes = rng.normal(size=count) if rng.random() < 0.7 else rng.standard_t(4, count)
        s += (slopes + rng.normal(0, 0.5))[centre] * shape / shape.std()
    return with_shape([*w, np.char.add("centre ", centre.astype(str))], s, rng)


def diffuse(n, rng, covariates=(8, 25)):
    """A smooth function of many correlated covariates, in which no few of them stand out."""
    p = rng.integers(covariates[0], covariates[1] + 1)
    apart, near = np.abs(np.arange(p)[:, None] - np.arange(p)), rng.uniform(0.3, 0.7)
    loadings = rng.normal(size=(p, 4))
    covariance = (near**apart, near ** (apart > 0), loadings @ loadings.T + 3 * np.eye(p))
    w = rng.multivariate_normal(np.zeros(p), covariance[rng.integers(3)], n, method="cholesky")
    w /= w.std(axis=0)
    along = w @ rng.normal(size=(p, 60)) / np.sqrt(p)
    offset, height, rate = rng.normal(size=60), rng.normal(size=60), rng.uniform(0.7, 1.5)
    shapes = (
        np.cos(rate * along + 6 * offset) @ height,  # nearly a Gaussian process
        np.tanh(1.5 * rate * along + offset) @ height,  # a neural network
        along**2 @ height,  # a quadratic form
        np.sin(rate * w + offset[:p]) @ height[:p],  # a weak curve in each
        np.tanh(np.linalg.norm(w - 0.3 * offset[:p], axis=1) - np.sqrt(p)),  # a distance
    )
    return with_shape(w.T, shapes[rng.integers(len(shapes))], rng)


def single_index(n, rng):
    """A bend or a step in the sum of thirty covariates."""
    w = rng.normal(size=(30, n))
    index = w.sum(axis=0) / np.sqrt(30)
    shapes = np.abs(index + 0.7), 1.0 * (index > 0.5), np.tanh(3 * index)
    return with_shape(w, shapes[rng.integers(len(shapes))], rng)


def fifty_covariates(n, rng):
    data = random_shape(None, n, rng)
    return data.assign(**{f"w{j + 1}": rng.normal(size=n) for j in range(data.shape[1] - 3, 50)})


def weighted(n, rng):
    """Rows are kept with a chance that depends on the event."""
    data = random_shape(None, 2 * n, rng)
    chance = np.where((data.event == 1) & (data.time <= 2), 0.8, 0.35)
    return data.assign(weight=1 / chance)[rng.random(len(data)) < chance]


def clustered(n, rng):
    """Clusters of ten share part of the exposure, a frailty, and a covariate."""
    study, site = sc.scenarios.random_confounding(rng), np.arange(n) // 10
    data, shared = study.sample(n, rng), rng.normal(size=(3, site[-1] + 1))[:, site]
    noise = 0.6 * shared[0] + 0.8 * rng.normal(size=n)
    data = with_confounder(data, study.confounder(data), rng, noise)
    return data.assign(time=data.time * np.exp(0.5 * shared[1]), w0=shared[2], site=site)


def recoded(change, n, rng):
    data = random_shape(None, n, rng)
    return data.assign(a=change(data.a))


def competing(n, rng):
    data = random_shape(None, n, rng)
    other = rng.exponential(8, n)
    return data.assign(
        time=data.time.clip(upper=other), event=data.event.where(data.time < other, 2)
    )


def dominant(n, rng):
    """One to three rows hold a fifth to a half of all the weight."""
    rows, share, weight = rng.integers(1, 4), rng.uniform(0.2, 0.5), np.ones(n)
    weight[:rows] = share / (1 - share) * (n - rows) / rows
    return (
        FIXED[0]
        .sample(n, rng)
        .pipe(lambda x: with_confounder(x, 0.5 * x.w1, rng))
        .assign(weight=weight)
    )


def measure(more, data, seed):
    covariates = [name for name in data if name[0] == "w" and name[1].isdigit()]
    options = FIXED[0].options | {"covariates": covariates} | more
    result = sc.flat_test(data, **options, seed=seed, draws=999)
    codes = {"leftover": "Confounding remains", "dominant": "Dominant weights"}
    told = {name: float(any(x in each for each in result.warnings)) for name, x in codes.items()}
    conditional = result.fit.conditional_test(draws=999)
    return {"flat": result.pvalue, "conditional": conditional.pvalue} | told


def rows():
    """Each cell, and the most that its level may be."""

    def row(setting, n, sample, sets, most=np.nan, variant="", **more):
        return Cell(setting, n, sample, partial(measure, more), sets, variant), most

    for study in FIXED:
        yield row(study.name, 1000, study.sample, 100, 0.08)
        yield row(study.name, 1000, study.sample, 50, variant="fast", nuisances="fast")
    yield row(FIXED[0].name, 1000, FIXED[0].sample, 50, variant="paper", nuisances="paper")
    for kind in KINDS:
        yield row(f"random {kind}", 1000, partial(random_shape, kind), 100, 0.10)
        yield row(f"random {kind}", 10_000, partial(random_shape, kind), 20, 0.10)
    yield row("centres", 1500, centres, 400, 0.08)
    yield row("diffuse", 2000, diffuse, 400, 0.08)
    yield row("centres", 500, partial(centres, levels=(60, 120)), 100, variant="too thin")
    yield row("diffuse", 500, partial(diffuse, covariates=(20, 30)), 100, variant="too thin")
    yield row("single index", 1000, single_index, 100)
    yield row("chequers", 1000, partial(one_of, CHEQUERS), 100, 0.10)
    yield row("unlisted", 1000, partial(one_of, UNLISTED), 100, 0.10)
    for n in (200, 1000):
        yield row("dominant weights", n, dominant, 100, 0.10, weights="weight")
    design = partial(row, "any shape", 1000, sets=100, most=0.10)
    yield design(fifty_covariates, variant="50 covariates")
    yield design(weighted, variant="weights", weights="weight")
    yield design(clustered, variant="clusters", cluster="site")
    yield design(partial(recoded, lambda a: a.clip(lower=-0.5)), variant="point mass")
    labels = partial(recoded, lambda a: np.array(list("bca"))[np.digitize(a, [-0.5, 0.5])])
    yield design(labels, variant="three labels")
    yield design(partial(random_shape, None), variant="restricted mean", estimand="rmst")
    yield design(competing, variant="incidence", estimand="incidence", competing_values=2)


def summary(cell, most, found):
    row = counts(cell, found) | {"high": most}
    for test in ("flat", "conditional"):
        row |= {test: rejection_rate(found[test]), f"{test}_met": is_met(found[test], 0, most)}
    return row | {f"warned_{name}": found[name].mean() for name in ("leftover", "dominant")}


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "confounding"), list(rows())
    kept = replicate([cell for cell, _ in plan], arguments)
    table = [summary(cell, most, kept[cell.label]) for cell, most in plan if cell.label in kept]
    for n, most in {1000: 0.08, 10_000: 0.07}.items():
        if found := [kept[x] for kind in KINDS if (x := f"random {kind}:{n}:") in kept]:
            table.append(summary(Cell("random, all kinds", n, None, None), most, pd.concat(found)))
    if found := [each for label, each in kept.items() if label.startswith("any shape")]:
        table.append(summary(Cell("any shape", 1000, None, None, 0, "all"), 0.1, pd.concat(found)))
    publish(table, arguments.output)
