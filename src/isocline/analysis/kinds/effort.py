"""How much work each analysis spends unasked. An orbit of a map is far cheaper than a flow's, and a delayed one far
dearer. The defaults are a flow's.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Sifting:
    """How the orbits of a diagram are sifted. Lengths are in steps."""

    values: int = 300
    scouts: int = 4  # at each value
    rough_runs: tuple[int, ...] = (400, 800)
    long_runs: tuple[int, int] = (1200, 6000)
    watch: int = 1600
    further_watches: int = 0  # which only add points to the figure
    test_for_chaos: int = 4800
    most_peaks: int = 16  # different ones, of an oscillation that is taken for a cycle


@dataclass(frozen=True)
class Effort:
    # One orbit. Lengths are in steps.
    settling_steps: int = 3000  # of an orbit that is on a cycle already, for its period to show
    long_orbit: int = 2**16  # over which Lyapunov exponents are averaged
    rough_stride: int = 1  # a factor on the lengths of rough runs
    steps_before_a_chaos_test: int = 1200  # of a rough run
    witness_doublings: int = 10  # of the 100 steps in which a witness must be seen to fall
    drawn_steps: int = 300

    # Basins. A pair is for one axis, and for each of two.
    basin_grid: tuple[int, int] = (1024, 128)
    basin_samples: int = 2048
    longest_side: int = 4096
    traps_on_a_cycle: int = 6
    portrait_grid: int = 24
    portrait_samples: int = 128

    # Starts that are followed one by one.
    boundary_starts: int = 48
    starts_for_held_states: int = 24
    timed_starts_divisor: int = 1

    # Sweeps. A pair is for a map coloured by equilibria, and by attractor.
    sifting: Sifting = Sifting()
    map_grid: tuple[int, int] = (256, 96)
    tile_side: tuple[int, int] = (256, 128)
    most_cells: int = 2048**2
    resilience_samples: int = 1024
    resilience_grid: int | None = 96
    claim_trials: int = 10_000
    chunks_side_by_side: bool = True  # False where a chunk spreads over the threads by itself

    # Noise: runs that can show a step error of 0.01, and steps to a run that take about a minute for that many.
    noisy_runs: int = 10_000
    noisy_steps: int = 200_000
