"""The time from a slider's move to the first redraw, in Chromium."""

import shutil
import statistics
import subprocess
import sys

from timing import show

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MOVE = """async (place) => {
  const slider = document.getElementById("slider-0"), panel = document.getElementById("plane-panel");
  const began = performance.now();
  slider.value = place;
  slider.dispatchEvent(new Event("input"));
  await new Promise((done) => new MutationObserver(done).observe(panel, { attributes: true }));
  const taken = performance.now() - began, series = document.getElementById("series-panel");
  await new Promise((done) => new MutationObserver(done).observe(series, { attributes: true }));
  return taken;
}"""


def redraw():
    if not (chromium := shutil.which("chromium")):
        return show("explorer: Chromium is absent", "")
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "isocline", "explore", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
                page.goto(server.stdout.readline())
                page.locator("#sweep-note", has_text="Red marks").wait_for()
                page.locator("#status", has_text="Up to date").wait_for()
                times = [page.evaluate(MOVE, place) for place in range(60, 160, 4)]
        finally:
            server.terminate()
    return show("first redraw of the explorer, group-defence", f"{statistics.median(times):.0f} ms", "100 ms")


if __name__ == "__main__":
    redraw()
