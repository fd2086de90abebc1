"""Settings for every test, and for the kernels and programs that tests start."""

import os

# These are read when matplotlib and the BLAS load, so they are set before any test imports them.
os.environ["MPLBACKEND"] = "Agg"
for library in ["OMP", "OPENBLAS", "MKL"]:
    os.environ[f"{library}_NUM_THREADS"] = "1"
