"""Take report.png: the top of the report on the blood cells of Kang et al. (2018). It needs playwright and Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import scemkcf

adata = scemkcf.datasets.interferon()
scemkcf.tl.emkcf(adata, batch_key="sample")
scemkcf.tl.annotate(adata)
with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    scemkcf.pl.report(adata, file := Path(folder, "report.html"), title="Blood with and without interferon")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1120, "height": 1180}, offline=True)
    page.goto(file.as_uri())
    page.click('#clusters-table [data-name="3"]')
    page.click('[data-colour="types"]')
    page.evaluate("scrollTo(0, 0)")
    page.screenshot(path=Path(__file__).with_suffix(".png"))
