import os
import sys

import pytest

import isocline
from isocline.cli import main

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


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", ["isocline", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return command
