import os
from pathlib import Path

from helpers import ROOT, numbers, wait_for

import h4mpi

JOBS = ROOT / "jobs"
ENDLESS = ["--lattice", "16", "--configs", "100000000", "--checkpoint-every", "0.2"]


def logs(pattern="*.out"):
    return "".join(path.read_text() for path in Path().glob(pattern))


def test_a_run_requeues_itself_until_complete_and_keeps_its_log(cluster, cli):
    flags = ["--lattice", "12", "--configs", "6"]
    job = cluster.submit(JOBS / "generate.sbatch", *flags, "--max-time", "0")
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

    cluster.run("scancel", job)
    cluster.finish()
    assert cluster.state(job) == "CANCELLED"
    assert f"stopped by SIGTERM after {h4mpi.load('ensemble.h5').n_configs} " in logs()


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


def test_the_scripts_need_no_arguments(cluster, here):
    jobs = [cluster.submit(JOBS / name) for name in ("generate.sbatch", "study.sbatch")]
    cluster.run(JOBS / "array.sh")
    cluster.finish()
    assert [cluster.state(job) for job in jobs] == ["COMPLETED"] * 2, logs()
    assert "global-a4" in logs("h4mpi-study-*.out")
    assert numbers("array/ensemble.h5") == numbers("ensemble.h5")


def test_bad_input_fails_the_job_without_a_requeue(cluster, here):
    job = cluster.submit(JOBS / "generate.sbatch", "--lattice", "8x8")
    cluster.finish()
    assert cluster.state(job) == "FAILED"
    assert logs().count("h4mpi generate: error") == 1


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
