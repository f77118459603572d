import os

import pytest

import isocline

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def rm():
    """Rosenzweig-MacArthur: coexistence at N = 1, P = 2(1 - 1/K); transcritical at K = 1; Hopf at K = 3."""
    return isocline.Model(
        """
        dN/dt = N*(1 - N/K) - N*P/(1 + N)
        dP/dt = eps*P*(0.5*N/(1 + N) - 0.25)
        K = 4 in [0.5, 8]; eps = 1
        N(0) = 1.1; P(0) = 1
        """
    )
