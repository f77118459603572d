"""The tolerances whose meaning several algorithms share. One that only one uses stands at the head of its file.

Distances are in u, the logarithm of a density, so each is a relative one and no change of units bears on it.
"""

# Two points this close are one attractor. Orbits are followed to 1e-6 at worst, and distinct equilibria that lie closer
# get a smaller radius of their own.
SAME_POINT = 1e-4

# An orbit that moves less than this over a whole leg may be at rest. Newton's method must then confirm it.
AT_REST = 1e-4

# An orbit is closed if it misses its start by this share of its size: ten thousand times the error of one step.
CLOSED_ORBIT = 1e-7

# A multiplier this close to the unit circle is on it. Shooting gives multipliers to about 1e-8, and collocation better.
NEUTRAL_BY_SHOOTING, NEUTRAL_BY_COLLOCATION = 1e-6, 1e-7

# A rate below this share of its gains and losses is what rounding leaves of them, and has no known sign.
ROUNDED_RATE = 1e-13

# Rounding alone carries an orbit off a saddle in about 40 e-foldings. One that stays this long is bound to it.
SADDLE_STAY = 60

# In a map, a year class that lies this many e-foldings below its own peaks is empty, though its species goes on.
EMPTY_CLASS = 100

# The logarithm of a density that stands in for absence, where the species' own rates are still wanted.
ALL_BUT_ABSENT = -1e4
