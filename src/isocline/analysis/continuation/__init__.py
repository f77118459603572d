"""Following equilibria, cycles and their bifurcations as parameters change.

loop                       the one loop that follows a curve, and finds where a test changes sign along it
sweep                      the model with some parameters set free
branches                   finds every branch of equilibria; equilibrium_curve takes the steps along one
equilibrium_bifurcations   detects Hopf points, folds, flips and invasions on a branch
linearisation              the eigenvalues that it watches, and whether a bifurcation is supercritical
cycles/families            follows cycles from where they are born; cycles/events detects their bifurcations
"""
