"""R's numbers for the page "Coming from R", on that page's own tables.

python benchmarks/from_r.py [RSCRIPT]    needs R with survival, rms, mice and lmtp
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

HERE = Path(__file__).resolve().parent


def page_tables() -> dict:
    """The page's first two cells import, and make the tables."""
    page = nbformat.read(HERE.parent / "nbs" / "coming_from_r.ipynb", as_version=4)
    imports, tables, *_ = (cell.source for cell in page.cells if cell.cell_type == "code")
    exec(f"{imports}\n{tables}", names := {})
    return names["tables"]


if __name__ == "__main__":
    rscript = sys.argv[1] if len(sys.argv) > 1 else "Rscript"
    with TemporaryDirectory() as folder:
        for name, table in page_tables().items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        output = HERE / "results" / "from_r.csv"
        subprocess.run([rscript, HERE / "from_r.R", folder, output], check=True)
