"""How large a front's report is, and how long Chromium takes to open it and to answer its controls."""

import argparse
import logging
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import moopmu
from experiments.common import machine, markdown, timed

PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def seconds(page: Page, action: Callable[[], object]) -> str:
    """Until the next frame is painted."""
    return f"{timed(lambda: (action(), page.evaluate(PAINTED)))[0]:.2f}"


def measure(page: Page, source: str, folder: Path, time_limit: float) -> list[object]:
    saved = Path(source).is_dir()
    front = moopmu.load_result(source) if saved else moopmu.plan(source, time_limit=time_limit)
    assert isinstance(front, moopmu.Front)
    path = front.save(folder, overwrite=True) / "report.html"
    # The peer is a page of the same size that does nothing.
    (blank := folder / "blank.html").write_text(f"<p>blank<!--{'x' * path.stat().st_size}-->")
    return [
        front.network.name,
        len(front),
        f"{path.stat().st_size / 1e6:.1f}",
        seconds(page, lambda: page.goto(blank.as_uri())),
        seconds(page, lambda: page.goto(path.as_uri())),
        seconds(page, lambda: page.fill("#weight", "0")),
        seconds(page, lambda: page.press("#network", "+")),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["case9241pegase"], help="or folders of saved fronts")
    parser.add_argument("--time-limit", type=float, default=600.0, help="for each plan")
    options = parser.parse_args(arguments)
    logging.getLogger("moopmu").setLevel(logging.ERROR)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        rows = [measure(page, one, Path(folder), options.time_limit) for one in options.networks]
    print(machine())
    print(markdown(["network", "points", "MB", "blank page, s", "open, s", "slider, s", "zoom, s"], rows))


if __name__ == "__main__":
    main()
