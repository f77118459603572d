"""Drives AUTO-07p directly: one compilation, then one run for each branch, as its own scripts would."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

LIBRARY = Path("/usr/lib/auto-07p/lib")
TYPES = {1: "BP", 3: "HB", 7: "PD"}
# Tolerances that locate the points about as closely as isocline does.
USUAL = "NCOL=4, IAD=3, ISP=2, ILP=1, NMX=500, NPR=500, MXBF=5, IID=0, ITMX=10, ITNW=7, NWTN=3, JAC=0, NPAR=11\n"
USUAL += "EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DSMIN=1e-7, IADS=1, THL={11: 0.0}\n"
SOURCE = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit double precision (a-h, o-z)
  dimension u(ndim), icp(*), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *)
  {rates}
end
subroutine stpnt(ndim, u, par, t)
  implicit double precision (a-h, o-z)
  dimension u(ndim), par(*)
  {start}
end
""" + "".join(f"subroutine {name}\nend\n" for name in ("bcnd", "icnd", "fopt", "pvls"))


def is_installed():
    return LIBRARY.is_dir() and shutil.which("gfortran")


@dataclass(frozen=True)
class Point:
    type: str
    value: float
    label: int
    solutions: bytes


class Auto:
    def __init__(self, folder, states, rates, start, ends):
        self.folder, self.fixed = Path(folder), {"NDIM": states, "UZSTOP": {1: list(ends)}}
        (self.folder / "model.f90").write_text(SOURCE.format(rates=rates, start=start))
        objects = sorted(map(str, LIBRARY.glob("*.o")))
        subprocess.run(["gfortran", "-O2", "-fopenmp", "model.f90", *objects, "-o", "model"], cwd=folder, check=True)

    def run(self, start=None, **constants):
        """The bifurcations on the branches that lead from `start`."""
        constants = self.fixed | {"IRS": start.label if start else 0} | constants
        (self.folder / "fort.2").write_text(USUAL + "".join(f"{name} = {value}\n" for name, value in constants.items()))
        if start:
            (self.folder / "fort.3").write_bytes(start.solutions)
        subprocess.run([self.folder / "model"], cwd=self.folder, check=True, capture_output=True)
        solutions = (self.folder / "fort.8").read_bytes()
        rows = [line.split() for line in (self.folder / "fort.7").read_text().splitlines()]
        coded = [(abs(int(row[2])) % 10, row) for row in rows if row[0] != "0"]
        return [Point(TYPES[code], float(row[4]), int(row[3]), solutions) for code, row in coded if code in TYPES]
