"""Writes the report of a simulated atlas, and measures its size and how soon it answers in Chromium.

python benchmarks/report.py [--cells 1000000]
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import simulations
from playwright.sync_api import sync_playwright

import scemkcf

# Clicks each element in turn, and gives the milliseconds until the frame after each has been drawn.
CLICKS = """async (selectors) => {
    const times = [];
    for (const selector of selectors) {
        const started = performance.now();
        const title = document.getElementById("picture-title").textContent;
        document.querySelector(selector).click();
        while (selector.includes(".gene") && document.getElementById("picture-title").textContent === title) {
            await new Promise((done) => setTimeout(done));
        }
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        times.push(Math.round(performance.now() - started));
    }
    return times;
}"""
SELECTORS = ['[data-colour="subclusters"]', "#legend button", "#chosen .gene", ".changes th .gene", ".sort", ".more"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1_000_000)
    adata = simulations.nested_study(parser.parse_args().cells, (24, 4, 4))
    scemkcf.tl.emkcf(adata, use_rep="X_pca", sketch=100_000, batch_key="sample", n_jobs=-1)
    scemkcf.tl.annotate(adata, names={label: f"Type {int(label) % 24}" for label in adata.obs["emkcf"].cat.categories})
    scemkcf.tl.compare(adata, "condition", sample_key="sample", n_jobs=-1)
    print(adata.obs[["emkcf", "emkcf_subcluster"]].nunique().to_dict())
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        started = time.perf_counter()
        scemkcf.pl.report(adata, file := Path(folder, "report.html"))
        print(f"written in {time.perf_counter() - started:.0f} s, {file.stat().st_size / 1e6:.1f} MB")
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        started = time.perf_counter()
        page.goto(file.as_uri())
        print(f"opens in {time.perf_counter() - started:.2f} s")
        print("{:,} genes, in {:,} cells".format(*page.evaluate("[genes.features.length, genes.n_cells]")))
        print(f"clicks take {page.evaluate(CLICKS, SELECTORS)} ms")


if __name__ == "__main__":
    main()
