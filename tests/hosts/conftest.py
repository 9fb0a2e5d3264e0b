"""Hosts on a private network: network namespaces of this machine. It needs root."""

import os
import subprocess
from contextlib import ExitStack, suppress

import psutil
import pytest
from helpers import MPIRUN, command

ADDRESSES = [f"10.213.0.{i}" for i in (1, 2, 3)]
TCP_ONLY = {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp"}


def ip(line):
    return subprocess.run(["ip", *line.split()], check=True, capture_output=True, text=True).stdout


class Hosts:
    def __init__(self, prefix, shell):
        self.prefix, self.shell = prefix, shell

    def name(self, host):
        return f"{self.prefix}-{ADDRESSES[host]}"

    def start(self, line, ranks):
        """mpirun runs on the first host, and reaches the others as it would through ssh."""
        remote = ["-launcher", "ssh", "-launcher-exec", str(self.shell), "-iface", "eth0"]
        mpirun = [MPIRUN, *remote, "-hosts", ",".join(ADDRESSES), "-n", str(ranks)]
        return subprocess.Popen(
            ["ip", "netns", "exec", self.name(0), *mpirun, *command(line)],
            env=os.environ | TCP_ONLY,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    def processes(self, host):
        """Only what these tests started runs in their namespaces."""
        return list(map(int, ip(f"netns pids {self.name(host)}").split()))

    def ranks(self, host):
        names = (p.info for p in psutil.process_iter(["pid", "name"]))
        return {p["pid"] for p in names if "python" in p["name"]} & set(self.processes(host))

    def kill(self, host):
        for pid in self.processes(host):
            with suppress(psutil.NoSuchProcess):
                psutil.Process(pid).kill()

    def link(self, host, state):
        ip(f"-n {self.prefix} link set port{host} {state}")

    def bytes_sent(self, host):
        return int(ip(f"netns exec {self.name(host)} cat /sys/class/net/eth0/statistics/tx_bytes"))


@pytest.fixture
def hosts(tmp_path_factory):
    prefix, shell = f"h4mpi{os.getpid()}", tmp_path_factory.mktemp("hosts") / "ssh"
    shell.write_text(
        "#!/bin/bash\nwhile [[ $1 == -* ]]; do shift; done\nhost=$1; shift\n"
        f'exec ip netns exec "{prefix}-$host" unshare --uts sh -c "hostname $host; exec $*"\n'
    )
    shell.chmod(0o755)
    network = Hosts(prefix, shell)
    with ExitStack() as cleanup:
        ip(f"netns add {prefix}")
        cleanup.callback(ip, f"netns delete {prefix}")
        ip(f"-n {prefix} link add switch up type bridge")
        for host, address in enumerate(ADDRESSES):
            name = network.name(host)
            ip(f"netns add {name}")
            cleanup.callback(ip, f"netns delete {name}")
            cleanup.callback(network.kill, host)
            ip(f"-n {prefix} link add port{host} type veth peer name eth0 netns {name}")
            ip(f"-n {prefix} link set port{host} master switch up")
            ip(f"-n {name} address add {address}/24 dev eth0")
            for device in ("lo", "eth0"):
                ip(f"-n {name} link set {device} up")
        yield network
