"""How often the 95% bands and intervals hold the truth, and how wide they are."""

from dataclasses import dataclass
from functools import partial

import curves
import numpy as np
import settings as s
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc


@dataclass(frozen=True)
class Known:
    """A true curve, and many draws of the exposure."""

    truth: object
    population: np.ndarray


def held(table, true):
    """Whether the band holds the whole curve, and the share of the pointwise limits that hold."""
    band = table["band_lower"].le(true + 1e-9) & table["band_upper"].ge(true - 1e-9)
    return float(band.all()), (table["lower"].le(true) & table["upper"].ge(true)).mean()


def curve_figures(curve, true, name="band"):
    band, pointwise = held(curve.table, true)
    width = (curve.table["band_upper"] - curve.table["band_lower"]).mean()
    return {name: band, f"{name}_width": width, f"{name}_pointwise": pointwise}


def shape_figures(fit, curve, risk, true):
    """The best exposure's set and, if the truth is monotone, the monotone band."""
    at, steps = curve.table["exposure"].to_numpy(), np.diff(risk(true))
    best = at[risk(true) <= risk(true).min() + 1e-12]
    found = {"best": float(((curve.best.lower <= best) & (best <= curve.best.upper)).any())}
    if (steps >= -1e-12).all() or (steps <= 1e-12).all():
        shaped = fit.curve(shape="harmful" if steps.sum() > 0 else "protective")
        found |= curve_figures(shaped, true, "monotone")
        found["shape_warning"] = float(any("not-monotone" in x for x in shaped.warnings))
    return found


def difference_figures(fit, study):
    found, a = fit.difference(), study.population
    gap = study.truth(a[a >= found.high[0]]).mean() - study.truth(a[a <= found.low[-1]]).mean()
    row = found.table.iloc[0]
    return {"difference": float(row.lower <= gap <= row.upper)}


def ratio_figures(fit, at, risks):
    """Ratios to a point a quarter of the way up."""
    base = len(at) // 4
    others = np.arange(len(at)) != base
    table = fit.compare(at[base], at[others], scale="ratio").table
    return dict(zip(["ratio_band", "ratio"], held(table, risks[others] / risks[base]), strict=True))


def measure(study, options, data, seed):
    fit = sc.fit(data, **options, seed=seed, silence="leftover-confounding")
    curve = fit.curve()
    at = curve.table["exposure"].to_numpy()
    true = study.truth(at.astype(float))
    risk = np.asarray if options.get("estimand") == "incidence" else lambda survival: 1 - survival
    found = curve_figures(curve, true) | shape_figures(fit, curve, risk, true)
    return found | ratio_figures(fit, at, risk(true)) | difference_figures(fit, study)


def draw_random(kind, most, rng):
    """A random study, and from an eighth of `most` rows of it to all of them."""
    study = curves.random_study(kind, rng)
    return study, study.sample(most // 2 ** rng.integers(4), rng)


def measure_random(drawn, seed):
    return measure(drawn[0], curves.OPTIONS, drawn[1], seed)


def cells():
    def plain(name, n, study, sets, variant=""):
        return Cell(name, n, study.sample, partial(measure, study, curves.OPTIONS), sets, variant)

    for name, (n, study) in curves.LISTED.items():
        yield plain(name, n, study, 400)
    each, rng = sc.scenarios.two_phase_effect, np.random.default_rng(1)
    cohort = np.quantile(s.two_phase_cohort(400_000, rng)["a"], (np.arange(400) + 0.5) / 400)
    covered = partial(measure, Known(each.truth, cohort), each.options | {"strata": "event"})
    yield Cell(each.name, 3076, each.sample, covered, 400)
    yield plain("25 events", 1000, curves.RARE, 200)
    yield plain("25 events", 1000, curves.RARE_LEVELS, 200, "four levels")
    known = Known(s.competing_truth, s.competing_effect(4000, rng)["a"].to_numpy())
    incidence = s.options(2, estimand="incidence", competing_values=2)
    yield Cell("competing_effect", 500, s.competing_effect, partial(measure, known, incidence), 100)
    for kind in curves.GENTLE + curves.SHARP:
        yield Cell(f"random {kind}", 4000, partial(draw_random, kind), measure_random, 100)


RATES = ["band", "band_pointwise", "monotone", "shape_warning", "best", "difference"]
RATES += ["ratio_band", "ratio"]
MEDIANS = ["band_width", "monotone_width"]


def summary(cell, found):
    return counts(cell, found) | dict(found[RATES].mean()) | dict(found[MEDIANS].median())


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "bands"), list(cells())
    kept = replicate(plan, arguments)
    publish([summary(c, kept[c.label]) for c in plan if c.label in kept], arguments.output)
