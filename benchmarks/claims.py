"""Trials of a true claim."""

from timing import seconds, show

import isocline

if __name__ == "__main__":
    model = isocline.load("hvh-malthus")
    taken = seconds(lambda: isocline.check(model, "stable iff r*h/(e - h*q) < m < 1", given="e > h*q"))
    show("10,000 trials of a claim", f"{taken:.2f} s", "2 s")
