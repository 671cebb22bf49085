"""Runs the command on a csv file of 20,000 genes by 20,000 simulated cells, and measures its time and memory.

python benchmarks/tables.py DATA_FOLDER
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import anndata as ad
import numpy as np
import simulations

SIDE = 20_000


def write_table(folder: Path, file: Path) -> None:
    """Write a simulated study, with some of its genes twice to fill the rows."""
    counts = simulations.study(ad.read_h5ad(folder / "pancreas_mouse.h5ad"), SIDE, 1).X.tocsc().astype(int)
    digits = np.arange(counts.max() + 1).astype(str).astype(object)
    with file.open("w") as table:
        print("", *(f"cell{i}" for i in range(SIDE)), sep=",", file=table)
        for gene in range(SIDE):
            row = digits[counts[:, gene % counts.shape[1]].toarray().ravel()]
            print(f"gene{gene}", ",".join(row.tolist()), sep=",", file=table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as maker:
        # Made by a process that is still running below, so that it counts toward no peak.
        maker.submit(write_table, parser.parse_args().folder, file := Path(folder, "counts.csv")).result()
        started = time.perf_counter()
        flags = [file, "-o", Path(folder, "out.h5ad"), "--genes-in", "rows"]
        subprocess.run([sys.executable, "-m", "scemkcf", *flags], check=True)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
        print(
            f"{file.stat().st_size / 1e9:.2f} GB in {time.perf_counter() - started:.0f} s, with a peak of {peak:.2f} GB"
        )


if __name__ == "__main__":
    main()
