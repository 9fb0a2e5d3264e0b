"""Installed copies, in new environments and outside the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

pytestmark = pytest.mark.timeout(1200)
MPIRUN = ["env/bin/mpirun", "-n", 2, "env/bin/python", "-m"]


def run(*line, status=0, **variables):
    done = subprocess.run(
        list(map(str, line)), capture_output=True, text=True, env=os.environ | variables
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(requirement):
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--quiet", requirement)
    assert str(Path("env").resolve()) in run(
        "env/bin/python", "-c", "import h4mpi; print(h4mpi.__file__)"
    )


def assert_whole_package():
    """So whatever one way of installing can do, the other can too."""

    def contents(root):
        files = (path for path in root.rglob("*") if path.is_file() and path.suffix != ".pyc")
        return {path.relative_to(root): path.read_bytes() for path in files}

    (installed,) = Path("env").glob("lib/python*/site-packages/h4mpi")
    assert contents(installed) == contents(Path("source/h4mpi"))


def table_of_factors():
    truth = run("env/bin/python", "source/examples/vertices.py", "table.txt", 32, 0.07)
    flags = "--lattice 32x32x32x64 --twisted --units ap --mass-column mass --spacing 0.07"
    flags += " --value-column zq,ls,lp,lv,la,lt --c1 iwasaki --csw 1 --coupling 1.9 --output v.h5"
    run("env/bin/h4mpi", "ingest", "table.txt", *flags.split())
    line = "renormalize v.h5 --nf 3 --lambda 0.34 --csv z.csv"
    assert "Iwasaki" in run("env/bin/h4mpi", *line.split())
    found = np.genfromtxt("z.csv", delimiter=",", names=True)
    factors = re.findall(r"Z_(\w) = ([.0-9]+)", truth)
    assert len(factors) == 6
    for name, value in factors:
        assert abs(found[f"Z{name}"] - float(value)) < 2 * found[f"Z{name}_error"] < 0.06


def free_field():
    assert "on 2 rank(s)" in run(*MPIRUN, "h4mpi.generate", "--overwrite")
    assert "reach" in run("env/bin/h4mpi", "analyze", "ensemble.h5", "--plots", "plots")


def gauge_theories():
    assert "global-a4" in run(*MPIRUN, "h4mpi.study", "--output", "study")
    assert len(list(Path("study").glob("*.png"))) == 4
    for beta, size in ((2.2986, 8), (2.427, 12)):
        flags = (
            f"--beta {beta} --lattice {size} --configs 24 --observables gluon --output {size}.h5"
        )
        run(*MPIRUN, "h4mpi.generate", "--theory", "su2", *flags.split())
    limit = "continuum 8.h5 12.h5 --spacing 0.165 0.108 --dressing --mu 3 --plots su2"
    assert "fitted a" in run("env/bin/h4mpi", *limit.split())
    assert Path("su2/continuum.png").exists()
    flags = "--theory su3 --beta 5.7 --lattice 8 --configs 60 --output su3.h5"
    run(*MPIRUN, "h4mpi.generate", *flags.split(), "--observables", "vertex,loops")
    vertex = "analyze su3.h5 --observable vertex --n2-min 0 --plots vertex"
    assert "pair space" in run("env/bin/h4mpi", *vertex.split())
    run("env/bin/h4mpi", "derive", "su3.h5", "--expression", "ln(loop1/loop2)", "--output", "r.h5")
    assert "r0 = 2." in run("env/bin/h4mpi", "analyze", "r.h5", "--sommer", "--n2-min", 1)
    flags = "--theory su3 --beta 6 --lattice 8 --configs 8 --observables quark --kappa 0.125,0.13"
    run(*MPIRUN, "h4mpi.generate", *flags.split(), "--output", "quarks.h5")
    for line in (
        "chiral quarks.h5",
        "derive chiral.h5 --expression zq/lv --output z.h5",
        "artifact z.h5 --operator v",
        "renormalize z.h5 --operator v --nf 0 --lambda 0.24 --n2-min 1 --artifact artifact.h5",
    ):
        report = run("env/bin/h4mpi", *line.split())
    value, error = map(float, re.findall(r"Z1 = (\S+) ± (\S+)", report)[0])
    assert abs(value - 0.778) < 3 * error  # from the Ward identity


def test_a_wheel_first_without_mpi_and_then_with_it(here):
    run("git", "clone", "--quiet", ROOT, "source")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "./source")
    (wheel,) = Path().glob("h4mpi-*.whl")
    install(wheel)
    no_mpi = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}  # hides the system's, if there is one
    run("env/bin/python", "source/examples/static_potential.py")
    ingest = "ingest potential.txt --lattice 24x24x24 --space position"
    run("env/bin/h4mpi", *ingest.split(), **no_mpi)
    run("env/bin/h4mpi", "analyze", "ensemble.h5", **no_mpi)
    assert "pip install mpich" in run("env/bin/h4mpi", "generate", status=2, PMI_SIZE="2", **no_mpi)
    run("env/bin/pip", "install", "--quiet", f"{wheel}[mpich]")
    assert_whole_package()
    table_of_factors()
    free_field()
    gauge_theories()


def test_a_git_url(here):
    url = ROOT.as_uri().replace("//", "//localhost", 1)  # older pips insist on a host
    install(f"h4mpi[mpich] @ git+{url}")
    run("git", "clone", "--quiet", ROOT, "source")
    assert_whole_package()
    table_of_factors()
    free_field()
