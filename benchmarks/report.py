"""Writes the report of a simulated atlas, and measures its size and how soon it answers in Chromium.

python benchmarks/report.py [--cells 1000000]
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import simulations
from playwright.sync_api import sync_playwright

import scemkcf

# Clicks each element in turn, and gives the milliseconds until the frame after each has been drawn.
CLICKS = """async (selectors) => {
    const times = [];
    for (const selector of selectors) {
        const started = performance.now();
        document.querySelector(selector).click();
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        times.push(Math.round(performance.now() - started));
    }
    return times;
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1_000_000)
    adata = simulations.nested(parser.parse_args().cells, (24, 4, 4))
    adata.obs["sample"] = np.random.default_rng(0).integers(40, size=adata.n_obs).astype(str)
    scemkcf.tl.emkcf(adata, sketch=100_000, batch_key="sample", n_jobs=-1)
    print(adata.obs[["emkcf", "emkcf_subcluster"]].nunique().to_dict())
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        for basis in (None, "pca"):
            started = time.perf_counter()
            scemkcf.pl.report(adata, file := Path(folder, f"{basis}.html"), basis=basis)
            print(f"basis={basis}: {time.perf_counter() - started:.0f} s, {file.stat().st_size / 1e6:.1f} MB")
            started = time.perf_counter()
            page.goto(file.as_uri())
            print(f"    opens in {time.perf_counter() - started:.2f} s")
            clicks = [
                '[data-colour="subclusters"]',
                "#legend button",
                "#clusters-table .sort",
                '[data-colour="batches"]',
            ]
            print(f"    clicks take {page.evaluate(CLICKS, clicks)} ms")


if __name__ == "__main__":
    main()
