"""Make readme.png by running the README's own examples. It needs playwright and Chromium."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent


def screenshot(page_file: Path) -> bytes:
    """Take the top of a report, after a search for a gene."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1_150, "height": 965}, offline=True)
        page.goto(page_file.as_uri())
        page.fill("#search input", "ISG15")
        page.click("#search button")
        page.locator("#picture-title", has_text="ISG15").wait_for()
        page.evaluate("scrollTo(0, 0)")
        return page.screenshot()


plt.switch_backend("agg")
examples = re.findall(r"```python\n(.*?)```", (HERE.parents[1] / "README.md").read_text("utf-8"), re.DOTALL)
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec("\n".join(examples), {})
    plt.gcf().set_size_inches(4.6, 4.6)
    plt.savefig("umap.png", dpi=150, bbox_inches="tight")
    pictures = [plt.imread("umap.png"), plt.imread(io.BytesIO(screenshot(Path(folder, "report.html"))))]
figure, axes = plt.subplots(1, 2, figsize=(12, 6.2), width_ratios=[2, 3.4], layout="constrained")
for ax, picture in zip(axes, pictures, strict=True):
    ax.imshow(picture)
    ax.set_axis_off()
figure.savefig(HERE / "readme.png", dpi=130)
