"""Two threads against one."""

import os

import integrators
from timing import in_turn, show

import isocline
from isocline.engine import work

MODEL, BOX = integrators.MODEL, integrators.BOX


def compare(what, job):
    def using(count):
        os.environ["ISOCLINE_THREADS"] = str(count)
        job()

    job()
    one, two = in_turn(lambda: using(1), lambda: using(2))
    show(f"two threads against one: {what}, {two:.2f} s", f"{one / two:.2f}", "1.8")


if __name__ == "__main__":
    if work.threads() < 2:
        raise SystemExit(show("a second core", "absent"))
    integrate, starts = integrators.with_isocline(1e-8), integrators.cell_centres(BOX, 256)
    compare("256 x 256 orbits", lambda: integrate(starts))
    compare("512 x 512 basin", lambda: isocline.basins(MODEL, box=BOX, grid=512))
    compare("2048 x 2048 basin", lambda: isocline.basins(MODEL, box=BOX, grid=2048))
    compare("1024 x 1024 map", lambda: isocline.stability_map(isocline.load("hvh-logistic"), "r", "m", grid=1024))
    compare("200,000 noisy runs", lambda: isocline.extinction_risk(MODEL, 50, noise={"r": 0.2}, runs=200_000))
