"""Read and format the benchmarks' results, for the pages in this folder."""

import pandas as pd

CELL = "setting n variant"


def read(name: str) -> pd.DataFrame:
    path = f"../../benchmarks/results/{name}.csv"
    table = pd.read_csv(path, keep_default_na=False, na_values="")
    if "failed" in table:
        table["refused"] = table.pop("failed").where(lambda count: count > 0)
    return table.rename(columns={"completed": "data_sets", "cox": "Cox", "peak_gb": "peak_GB"})


def tidy(table: pd.DataFrame, index: str, rates: str = "", **formats: str) -> pd.DataFrame:
    """The named columns as text, with nothing where a value is missing."""
    formats = dict.fromkeys(rates.split(), "{:.3f}") | formats
    formats |= {"data_sets": "{:,}", "refused": "{:.0f}"} if "data_sets" in table else {}
    shown = {
        name.replace("_", " "): table[name].map(form.format, na_action="ignore").fillna("")
        for name, form in formats.items()
        if table[name].notna().any()
    }
    keys = [name for name in index.split() if table[name].notna().any()]
    return table[keys].fillna("").assign(**shown).set_index(keys)
