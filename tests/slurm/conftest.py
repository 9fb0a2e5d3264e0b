"""A private one-node SLURM on loopback. It needs root, and leaves the system's alone."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from helpers import PATH, wait_for

CONFIGURATION = """
ClusterName=h4mpi
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
FirstJobId={first}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
MailProg=/bin/true
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=node Default=YES State=UP
"""


class Cluster:
    def __init__(self, environment):
        self.environment = environment

    def run(self, *line, check=True, **variables):
        done = subprocess.run(
            list(map(str, line)),
            capture_output=True,
            text=True,
            timeout=120,
            env=self.environment | variables,
        )
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    def submit(self, *arguments):
        return self.run(
            "sbatch", "--parsable", "-A", "physics", "-p", "test", *arguments
        ).stdout.strip()

    def state(self, job):
        return self.run("squeue", "-h", "-t", "all", "-j", job, "-o", "%T").stdout.strip()

    def finish(self):
        wait_for(lambda: not self.run("squeue", "-h").stdout, seconds=500, pause=0.3)


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="session")
def cluster():
    path = f"{PATH}:/usr/sbin"
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        assert shutil.which(program, path=path), f"{program} is not installed"
    # NoInAddrAny binds to the address of the host's name.
    assert socket.gethostbyname(socket.gethostname()) == "127.0.0.1"
    with ExitStack() as cleanup:
        home = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        host = socket.gethostname().split(".")[0]
        # MPICH names its shared memory by the job's id, and trips over what a killed job has left.
        first = 1 + int(time.time()) * 10 % 50_000_000
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(home=home, host=host, ports=_free_ports(), first=first)
        )
        running = Cluster(os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": path})
        log = cleanup.enter_context((home / "daemons.log").open("w"))

        def start(*line):
            daemon = subprocess.Popen(line, env=running.environment, stdout=log, stderr=log)
            cleanup.callback(daemon.wait, 30)
            cleanup.callback(daemon.terminate)
            return psutil.Process(daemon.pid)

        files = {
            "socket": "munge.socket",
            "key-file": "key",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        start("munged", "--foreground", "--force", *(f"--{k}={home / v}" for k, v in files.items()))
        wait_for((home / "munge.socket").exists)
        daemons = [start("slurmctld", "-D"), start("slurmd", "-D", "-N", "node")]
        wait_for(lambda: "idle" in running.run("sinfo", "-h", check=False).stdout, pause=0.3)
        listening = {
            c.laddr.ip for d in daemons for c in d.net_connections() if c.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        yield running
        running.run("scancel", "--partition", "test")
        running.finish()
