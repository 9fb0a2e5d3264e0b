import os
import pty
import subprocess
from pathlib import Path

import psutil
import pytest
from helpers import FAILS_ON_RANK_1, ROOT, numbers, wait_for
from numpy.testing import assert_allclose

import h4mpi

JOBS = ROOT / "jobs"
ENDLESS = ["--lattice", "16", "--configs", "100000000", "--checkpoint-every", "0.2"]


def logs(pattern="*.out"):
    return "".join(path.read_text() for path in Path().glob(pattern))


def test_a_run_requeues_itself_until_complete_and_keeps_its_log(cluster, cli):
    flags = ["--lattice", "12", "--configs", "6"]
    cli("generate --lattice 4 --configs 2")
    job = cluster.submit(JOBS / "generate.sbatch", *flags, "--max-time", "0", "--overwrite")
    cluster.finish()
    assert cluster.state(job) == "COMPLETED", logs()
    assert logs().count("stopped by --max-time") == 2
    assert "on 2 rank(s), resuming after 4" in logs()
    cli("generate --output straight.h5", *flags)
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_the_time_limit_a_signal_and_a_cancellation(cluster, here):
    job = cluster.submit("--time=1", JOBS / "generate.sbatch", *ENDLESS)
    wait_for(lambda: "resuming after" in logs(), seconds=150, pause=0.3)
    assert "stopped by the end of the SLURM job" in logs()
    assert "TIME LIMIT" not in logs()

    cluster.run("scancel", "--signal=USR1", job)
    wait_for(lambda: logs().count("resuming after") == 2, pause=0.3)
    assert "stopped by SIGUSR1" in logs()

    cluster.run("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: logs().count("resuming after") == 3, pause=0.3)
    assert logs().count("stopped by SIGUSR1") == 2

    cluster.run("scancel", job)
    cluster.finish()
    assert cluster.state(job) == "CANCELLED"
    assert f" after {h4mpi.load('ensemble.h5').n_configs} of " in logs().split("resuming")[-1]


def test_an_array_with_requeues_then_its_merge_and_analysis(cluster, cli):
    directory = "my $(runs); 1"
    flags = ["--lattice", "12", "--max-time", "0"]
    cluster.run(
        JOBS / "array.sh",
        directory,
        3,
        4,
        *flags,
        SBATCH_ACCOUNT="physics",
        SBATCH_PARTITION="test",
    )
    cluster.finish()
    cli("generate --lattice 12 --configs 12")
    assert Path(directory, "result.csv").exists(), logs()
    assert numbers(f"{directory}/ensemble.h5") == numbers("ensemble.h5")


def test_an_array_of_a_gauge_theory_and_the_measurement_of_its_files(cluster, cli):
    flags = "--theory su2 --beta 2.3 --lattice 8 --keep kept"
    cluster.run(JOBS / "array.sh", "parts", 2, 12, *flags.split())
    cluster.finish()
    assert Path("parts/ghost.csv").exists(), logs()
    kept = Path("kept").iterdir()
    job = cluster.submit(JOBS / "generate.sbatch", "measure", *kept, "--beta", 2.3)
    cluster.finish()
    assert cluster.state(job) == "COMPLETED", logs()
    merged, measured = (h4mpi.load(p, "gluon") for p in ("parts/ensemble.h5", "ensemble.h5"))
    assert merged.n_configs == measured.n_configs == 24
    assert_allclose(merged.mean, measured.mean, rtol=1e-12)


@pytest.mark.timeout(600)
def test_the_qcd_study_in_small(cluster, here):
    cluster.run(JOBS / "qcd.sh", "my $(study)", 16, 2, "8 10 12")
    cluster.finish()
    assert Path("my $(study)/ghost/continuum.png").exists(), logs("*/*.out")


def test_the_cpus_of_a_task_become_its_threads(cluster, cli):
    flags = "--theory su2 --beta 2.3 --lattice 4 --configs 6 --chains 2"
    job = cluster.submit("-n", 2, "-c", 2, JOBS / "generate.sbatch", *flags.split())
    cluster.finish()
    assert cluster.state(job) == "COMPLETED", logs()
    assert "on 2 rank(s) of 2 threads" in logs()
    cli(f"generate {flags} --output straight.h5")
    assert numbers("ensemble.h5") == numbers("straight.h5")


def test_the_scripts_need_no_arguments(cluster, here):
    jobs = [cluster.submit(JOBS / name) for name in ("generate.sbatch", "study.sbatch")]
    cluster.run(JOBS / "array.sh")
    cluster.finish()
    assert [cluster.state(job) for job in jobs] == ["COMPLETED"] * 2, logs()
    assert "global-a4" in logs("h4mpi-study-*.out")
    assert numbers("array/ensemble.h5") == numbers("ensemble.h5")


def test_bad_input_fails_the_job_without_a_requeue(cluster, here):
    job = cluster.submit(JOBS / "generate.sbatch", "--lattice", "8x8x")
    cluster.finish()
    assert cluster.state(job) == "FAILED"
    assert logs().count("h4mpi generate: error") == 1


def test_a_failure_on_one_rank_ends_the_step(cluster, here):
    done = cluster.run("srun", "--mpi=pmi2", "-n", 3, "python", "-c", FAILS_ON_RANK_1, check=False)
    assert done.returncode != 0
    assert "(rank 1): error: out of memory" in done.stderr


def test_a_killed_rank_fails_the_job(cluster, here):
    job = cluster.submit(JOBS / "generate.sbatch", *ENDLESS)
    wait_for(lambda: "on 2 rank(s)" in logs(), pause=0.1)
    (rank,) = (
        process
        for process in psutil.process_iter(["environ"])
        if (seen := process.info["environ"] or {}).get("SLURM_JOB_ID") == job
        and seen.get("SLURM_CONF") == cluster.environment["SLURM_CONF"]
        and seen.get("PMI_RANK") == "1"
    )
    rank.kill()
    cluster.finish()
    assert cluster.state(job) == "FAILED", logs()


def test_srun_without_mpi_is_refused_before_anything_is_written(cluster, here):
    done = cluster.run("srun", "--mpi=none", "-n", 3, "python", "-m", "h4mpi.generate", check=False)
    assert done.returncode == 2
    assert done.stderr.count("srun --mpi=pmi2") == 1
    assert not os.listdir()


def test_serial_commands_and_mpirun_inside_a_large_allocation(cluster, here):
    line = "python -m h4mpi.generate --lattice 8 --configs 9 --output"
    script = f"set -e; {line} a.h5; srun -n 1 {line} b.h5; mpirun -n 3 {line} c.h5"
    job = cluster.submit("-n", 4, "--wrap", script)
    cluster.finish()
    assert cluster.state(job) == "COMPLETED", logs()
    assert numbers("a.h5") == numbers("b.h5") == numbers("c.h5")


def test_a_controller_that_fails_to_answer_does_not_lose_the_requeue(cluster, here):
    for name, script in {
        "squeue": "exit 1",
        "scontrol": f'[ -e {here}/once ] && exec /usr/bin/scontrol "$@"; touch {here}/once; exit 1',
    }.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    flags = ["--lattice", 8, "--configs", 4, "--max-time", 0]
    path = f"{here}:{cluster.environment['PATH']}"
    job = cluster.run("sbatch", "--parsable", JOBS / "generate.sbatch", *flags, PATH=path)
    cluster.finish()
    assert cluster.state(job.stdout.strip()) == "COMPLETED", logs()


def test_a_task_farm(cluster, here):
    script = (
        "h4mpi generate --lattice 12 --configs 20 --seed $SLURM_PROCID --output e$SLURM_PROCID.h5"
        " && h4mpi analyze e$SLURM_PROCID.h5 --method global --output r$SLURM_PROCID.h5"
    )
    cluster.run("srun", "-n", 3, "--mpi=pmi2", "bash", "-c", script)
    assert len({h4mpi.load(f"r{task}.h5").value[0] for task in range(3)}) == 3


def typed(cluster, shell, line):
    """Type a line into an interactive shell, and return the log that it writes."""
    screen, terminal = pty.openpty()
    options = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    job = subprocess.Popen(
        ["setsid", "--ctty", "--wait", *shell.split()], env=cluster.environment, **options
    )
    try:
        shown = b""
        while b"bash" not in shown:
            shown += os.read(screen, 1000)
        os.write(screen, f"{line} 2> typed.log; exit\n".encode())
        assert job.wait(90) == 0, logs("typed.log")
    finally:
        job.terminate()
        os.close(screen), os.close(terminal)
    return logs("typed.log")


def test_a_plain_command_in_an_interactive_step_is_serial(cluster, here):
    shell = "srun --mpi=pmi2 -n 2 --pty bash --norc"
    assert "on 1 rank(s)" in typed(cluster, shell, "h4mpi generate --lattice 8")


def test_a_step_inside_an_interactive_allocation_is_parallel(cluster, here):
    python = ROOT / ".venv-openmpi" / "bin" / "python"
    shell = "salloc -n 3 srun --interactive --preserve-env --pty bash --norc"
    line = f"OMPI_MCA_btl=self,vader srun --mpi=pmix -n 3 {python} -m h4mpi.generate --lattice 8"
    assert "on 3 rank(s)" in typed(cluster, shell, line)
