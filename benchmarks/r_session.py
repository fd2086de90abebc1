"""One R process for many data sets, since R takes longer to load a package than to use it."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

RSCRIPT = os.environ.get("RSCRIPT", "Rscript")
SERVE = """
source(commandArgs(TRUE)[1])
requests <- file("stdin", "r")
while (length(path <- readLines(requests, 1))) {
  data <- read.csv(path, stringsAsFactors = TRUE, na.strings = "")
  write.csv(answer(data), path, row.names = FALSE)
  cat("answered\\n")
}
"""


@cache
def _process(script: str) -> subprocess.Popen:
    command = [RSCRIPT, "-e", SERVE, Path(__file__).with_name(script)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(script: str, data: pd.DataFrame) -> pd.DataFrame:
    """What the script's function `answer` makes of the table."""
    process = _process(script)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "table.csv"), index=False)
        print(path, file=process.stdin, flush=True)
        if not any(line.strip() == "answered" for line in process.stdout):
            raise RuntimeError(f"R stopped while running {script}.")
        return pd.read_csv(path)
