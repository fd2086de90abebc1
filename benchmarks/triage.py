"""Large conditional screens with their triage: false findings, power, and true markers lost."""

from functools import partial

from harness import Cell, counts, flags, publish, replicate
from screening import OPTIONS, with_gaps

import survcontrast as sc

FIGURES = ["any_false", "power", "lost", "whole_tests"]


def measure(true, data, seed):
    """A true marker is lost if triage cleared it, though its whole test gives p ≤ 0.001."""
    names, options = list(data.filter(regex=r"^m\d")), OPTIONS | {"seed": seed, "workers": 1}
    screen = sc.screen(data, exposures=names, test="conditional", **options)
    findings, quick = screen.table["adjusted_pvalue"] <= 0.05, screen.table["quick"]
    found = {"any_false": findings[true:].any(), "whole_tests": (~quick).sum()}
    if true:
        lost = [quick[k] and screen.result(names[k]).pvalue <= 0.001 for k in range(true)]
        found |= {"power": findings[:true].mean(), "lost": sum(lost) / true}
    return {name: float(value) for name, value in found.items()}


def cells():
    for markers, true, replicates in [(100, 0, 200), (1000, 5, 60)]:
        panel = {"markers": markers, "true": true, "effect": 0.35 * bool(true), "correlation": 0.2}
        sample, setting = partial(with_gaps, **panel), f"{true} true of {markers}"
        yield Cell(setting, 300, sample, partial(measure, true), replicates)


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "triage"), list(cells())
    kept = replicate(plan, arguments)
    rows = [
        counts(cell, found) | dict(found.reindex(columns=FIGURES).mean())
        for cell in plan
        if (found := kept.get(cell.label)) is not None
    ]
    publish(rows, arguments.output)
