"""The speed-up of a study on two cores as threads, as devices and as Dask workers. Linux only."""

import argparse
import os
import subprocess
import sys

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.speed.timing import machine, seconds

ROUNDS = 3


def timed(count: int, client: object = None) -> float:
    def run(replications: int) -> mp.Study:
        return mp.simulate(**d.LOGISTIC, replications=replications, client=client, progress=False)

    run(count // 4)
    return float(np.median([seconds(lambda: run(count)) for _ in range(ROUNDS)]))


def on_workers(count: int) -> float:
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        return timed(count, client)


def in_a_new_process(count: int, cores: int, devices: int, how: str) -> float:
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    command = [
        "taskset",
        "-c",
        allowed,
        sys.executable,
        "-m",
        "experiments.speed.parallel",
        f"--replications={count}",
        f"--child={how}",
    ]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    return float(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


if __name__ == "__main__":
    arguments = d.parser(__doc__, 500_000)
    arguments.add_argument("--child", help=argparse.SUPPRESS)
    options = arguments.parse_args()
    count = options.replications
    if options.child:
        print(on_workers(count) if options.child == "dask" else timed(count))
        sys.exit()
    print(machine())
    d.print_header(["Table 2's design, default prior", "µs per replicate", "speed-up"])
    times = []
    for name, *setup in [
        ("one core", 1, 1, "local"),
        ("two cores, one device (threads)", 2, 1, "local"),
        ("two cores, two devices (sharding)", 2, 2, "local"),
        ("two cores, two Dask workers", 2, 1, "dask"),
    ]:
        times.append(in_a_new_process(count, *setup))
        d.print_row([name, f"{1e6 * times[-1] / count:.1f}", f"{times[0] / times[-1]:.2f}"])
