"""The invasion graph."""

from __future__ import annotations

from collections import Counter
from textwrap import fill

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from isocline.analysis.persistence.results import Community, Persistence
from isocline.views.style import FILLS, INK, LINES, Legend

_MOST_NAMED = 40


def _level(community: Community) -> float:
    """The origin comes first, with its directions, and then communities by their size."""
    return len(community.species) * (0.01 if community.at_origin else 1)


def _label(community: Community) -> str:
    names = ", ".join(community.species)
    return fill(f"origin along {names}" if community.at_origin else names or "none", 14)


def draw_invasion_graph(result: Persistence, ax: Axes, legend: Legend) -> None:
    ax.set_axis_off()
    ax.set_title(result.verdict.replace("-", " ").capitalize(), loc="left", fontsize=11)
    if not result.graph:
        ax.text(0.5, 0.5, "No species can stay absent.", ha="center", transform=ax.transAxes)
        return
    levels = sorted({_level(community) for community in result.graph})
    counts, seen, places = Counter(map(_level, result.graph)), Counter[float](), []
    for community in result.graph:
        seen[level := _level(community)] += 1
        places.append(((seen[level] - 0.5) / counts[level], levels.index(level)))
    named, boxes = len(places) <= _MOST_NAMED, []
    for community, place in zip(result.graph, places, strict=True):
        label, colour = ("can be invaded", FILLS[0]) if community.invaded else ("no sure invader", FILLS[3])
        look = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": INK, "linewidth": 0.7}
        size = 1.5 if not named else 9 if max(counts.values()) <= 6 else 6.5
        text = ax.text(
            *place, _label(community) * named or " ", ha="center", va="center", bbox=look, size=size, parse_math=False
        )
        boxes.append(text.get_bbox_patch())
        legend.add(label, Patch(facecolor=colour, edgecolor=INK, linewidth=0.4))
    edges = [(a, b) for a, community in enumerate(result.graph) for b in community.leads_to]
    # Of a great many, only those that add or replace one species at a time.
    for a, b in (edge for edge in edges if named or abs(places[edge[0]][1] - places[edge[1]][1]) <= 1):
        gains = places[b][1] > places[a][1]
        label, colour = ("invasion", LINES[0]) if gains else ("invasion with a loss", LINES[1])
        straight = places[b][1] - places[a][1] == 1
        if named:
            arrow = {"arrowstyle": "-|>", "color": colour, "patchA": boxes[a], "patchB": boxes[b], "mutation_scale": 13}
            ax.annotate(
                "", places[b], places[a], arrowprops=arrow | {"connectionstyle": f"arc3,rad={0 if straight else 0.25}"}
            )
        else:
            ax.plot(*zip(places[a], places[b], strict=True), color=colour, linewidth=0.2)
        legend.line(ax, label, [], [], color=colour)
    ax.set(xlim=(0, 1), ylim=(-0.5, len(levels) - 0.3))
