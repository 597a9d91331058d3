"""The manual's Slurm example on a cluster of one node, with jobs that expire in mid-study.

    python -m validation.slurm

It needs root, Debian's packages slurmctld, slurmd, slurm-client, munge and ngspice, and
the extra `slurm`. The daemons have a folder of their own, listen on loopback only, and are ended
afterwards. It takes about five minutes, since Slurm's shortest walltime is one.
"""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from dask_jobqueue import SLURMCluster
from distributed import Client
from scipy import stats

import pyshapley as ps

SETTINGS = """
ClusterName=loopback
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=normal Nodes=ALL Default=YES State=UP
"""
NETLIST = """Step response of a series RLC circuit
V1 in 0 PWL(0 0 1n 1)
R1 in mid {{R}}
L1 mid out {{L}}
C1 out 0 {{C}}
.tran 0.5u 250u
.meas tran peak MAX v(out)
.meas tran overshoot PARAM='peak - 1'
.end
"""
LAW = {"R": stats.uniform(15, 10), "L": stats.uniform(8e-4, 4e-4), "C": stats.uniform(7e-7, 6e-7)}
BUDGET, JOBS, CORES, RUN_SECONDS = 192, 2, 2, 4


@contextmanager
def daemon(folder: Path, *args: str) -> Iterator[None]:
    with (folder / f"{args[0]}.log").open("wb") as log:
        process = subprocess.Popen(args, stdout=log, stderr=log)
    try:
        time.sleep(2)
        if process.poll() is not None:
            raise RuntimeError(f"{args[0]} did not start:\n{Path(log.name).read_text()}")
        yield
    finally:
        process.terminate()
        process.wait(30)


@contextmanager
def one_node(folder: Path) -> Iterator[None]:
    """Run Slurm's daemons, and point its commands at them."""
    folder.chmod(0o755)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").write_bytes(os.urandom(1024))
    (folder / "munge.key").chmod(0o600)
    host = socket.gethostname().partition(".")[0]
    if not socket.gethostbyname(host).startswith("127."):  # the daemons listen on that address
        raise RuntimeError(f"The name '{host}' must stand for a loopback address in /etc/hosts.")
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder, host=host))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{ending}" for option, ending in files.items()]
    with ExitStack() as daemons:
        daemons.enter_context(daemon(folder, "munged", "--foreground", *munge))
        daemons.enter_context(daemon(folder, "slurmctld", "-D"))
        daemons.enter_context(daemon(folder, "slurmd", "-D"))
        try:
            yield
        finally:
            subprocess.run(["scancel", "--partition=normal"], check=False)
            time.sleep(8)


def circuit(folder: Path, seconds: float) -> ps.Command:
    """ngspice, slowed down so that the study outlasts its jobs. Each start is logged."""
    script = f'echo "$1" >> {folder}/starts.txt; sleep {seconds}; exec ngspice -b rlc.cir'
    args = ["sh", "-c", script, "sh", "{{R}} {{L}} {{C}}"]
    return ps.Command(args, templates={"rlc.cir": NETLIST}, outputs="overshoot")


def study_on_slurm(folder: Path) -> ps.EffectsStudy:
    cluster = SLURMCluster(
        queue="normal", cores=CORES, processes=1, memory="2GB", walltime="00:01:00",
        log_directory=str(folder / "logs"),
        # All that follows keeps Dask on loopback, and is not needed on a real cluster.
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        cluster.adapt(minimum_jobs=JOBS, maximum_jobs=JOBS)
        program = circuit(folder, RUN_SECONDS)
        model = ps.Model(program, executor=client, checkpoint=folder / "runs", timeout=30)
        return ps.shapleyEffects(model, LAW, BUDGET, rng=0)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with one_node(folder):
            study = study_on_slurm(folder)
        starts = len((folder / "starts.txt").read_text().splitlines())
        expired = (folder / "jobs.txt").read_text().count("JobState=TIMEOUT")
        undisturbed = ps.shapleyEffects(circuit(folder, 0), LAW, BUDGET, rng=0)
    print(f"{len(study.X)} runs, {starts - len(study.X)} repeats, {expired} jobs expired")
    np.testing.assert_array_equal(study.y, undisturbed.y)
    pd.testing.assert_frame_equal(study.to_frame(), undisturbed.to_frame())
    assert expired >= JOBS, "no job expired, so nothing was shown"
    assert starts - len(study.X) <= 2 * CORES * expired, "more was repeated than was in flight"
    print("The tables are those of an undisturbed study.")


if __name__ == "__main__":
    main()
