"""Config files, start-up, and the public surface."""

import importlib
import inspect
import os
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from helpers import ROOT, launch

import h4mpi
from h4mpi._options import Option
from h4mpi.cli import COMMANDS
from h4mpi.cli.parser import Parser
from h4mpi.parallel import launcher

TOML = '# déjà vu\nlattice = "6x6x6x4"\nconfigs = 5\nfirst-config = 2\nmass = 0.5\n'
VARIANTS = {
    "plain": TOML.encode(),
    "byte-order mark and CRLF": TOML.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": TOML.encode("utf-16"),
    "Latin-1": TOML.encode("latin-1"),
    "other spellings": b'LATTICE = [6, 6, 6, 4]\nConfigs = 5.0\nfirst_config = "2"\nmass = 5e-1',
    "sections": f"[analyze]\nmethod = 'local'\n[generate]\n{TOML}".encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_config_files_and_the_flags_that_override_them(cli, name):
    Path("run.toml").write_bytes(VARIANTS[name])
    cli("generate --configs 3 --config run.toml")
    ensemble = h4mpi.load("ensemble.h5")
    assert ensemble.geometry.lattice.extents == (6, 6, 6, 4)
    assert (ensemble.run.mass, ensemble.run.streams) == (0.5, ((1, 2, 3),))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("latice = 8", "did you mean 'lattice'"),
        ("[generat]\nmass = 1", "did you mean 'generate'"),
        ("configs = 2.5", "expected an integer"),
        ("configs = true", "configs"),
        ("overwrite = 'no'", "true or false"),
        ("mass = 1\nMASS = 2", "twice"),
        ("mass = 0,5", "line 1"),
    ],
)
def test_bad_config_files(refused, text, cause):
    Path("run.toml").write_text(text)
    message = refused("generate --config run.toml")
    assert "run.toml" in message
    assert cause in message


def test_a_flag_overrides_the_other_form_of_the_window(cli):
    cli("generate --lattice 12 --configs 20")
    Path("a.toml").write_text(
        "ensemble = 'ensemble.h5'\nmethod = 'local'\np2_max = 9\npowers = [0, 1]"
    )
    cli("analyze --config a.toml --n2-max 20")
    settings = h4mpi.load("result.h5").settings
    assert (settings["n2_max"], settings["powers"]) == (20, [0, 1])


def test_awkward_file_names_stay_text(cli):
    name = "=a b;$(touch x)'é\udcff.h5"
    cli("generate --lattice 4 --configs 2 --output", name)
    assert os.listdir() == [name]
    with open(name, "rb") as stream, h5py.File(stream) as file:
        assert shlex.split(file.attrs["command_line"])[-1].startswith("=a b;$(touch x)'é")


def loaded_by(arguments):
    code = (
        "import sys; from h4mpi.__main__ import main\n"
        "try: assert main() == 0\n"
        "finally: print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments.split()], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_loads_nothing_heavy(name):
    assert not loaded_by(f"{name} --help") & {"numba", "matplotlib", "mpi4py", "h5py"}


def test_analysis_needs_no_mpi_no_compiler_and_no_pyplot(cli):
    cli("generate --lattice 12 --configs 20")
    assert not loaded_by("analyze ensemble.h5") & {"mpi4py", "numba", "matplotlib"}
    assert not loaded_by("info ensemble.h5") & {"mpi4py", "numba", "matplotlib", "scipy"}


def test_without_an_mpi_library_several_ranks_say_how_to_get_one(here):
    environment = os.environ | {"MPI4PY_LIBMPI": "/nowhere/libmpi.so", "MPI4PY_MPIABI": ""}
    launch("generate --lattice 4 --configs 2", env=environment)
    assert (
        "pip install mpich"
        in launch("generate", status=2, env=environment | {"PMI_SIZE": "2"}).stderr
    )


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, None)])
def test_one_blas_thread_unless_told_otherwise(monkeypatch, given, threads):
    monkeypatch.setattr(os, "environ", dict(given))
    launcher.use_one_thread()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == threads


def test_each_task_of_a_plain_srun_runs_its_own_serial_command(cli, monkeypatch):
    cli("generate --lattice 4 --configs 2")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert "2 configurations" in cli("info ensemble.h5").out


def test_the_public_names_are_documented():
    manual = (ROOT / "docs" / "library.md").read_text()
    for name in h4mpi.__all__:
        assert getattr(h4mpi, name)
        assert name in manual


@pytest.mark.parametrize(
    ("command", "function"),
    [("analyze", "extrapolate"), ("continuum", "continuum_limit"), ("renormalize", "z_factors")],
)
def test_the_keywords_are_the_flags_with_the_same_defaults(command, function):
    importlib.import_module(f"h4mpi.{command}").main.define(parser := Parser(command))
    flags = {action.dest: action.default for action in parser._actions}
    for name, own in inspect.signature(getattr(h4mpi, function)).parameters.items():
        if name not in ("ensemble", "ensembles", "names", "accept"):
            assert flags.pop(Option(name).key) == own.default
    of_files = {"observable", "output", "csv", "latex", "plots", "plot_format", "mass", "config"}
    assert set(flags) <= of_files | {"help", "end_of_flags", "accept", "ensemble", "files"}
