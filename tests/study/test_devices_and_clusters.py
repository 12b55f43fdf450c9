import json
import os
import signal
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import pytest
import ratio_study
from distributed import Client, LocalCluster
from ratio_study import counts, run

import mpjax as mp


@pytest.mark.parametrize("paths", ["", pytest.param("accelerator", marks=pytest.mark.exhaustive)])
@pytest.mark.long
def test_several_devices_give_the_same_counts(paths):
    found = subprocess.run(
        [sys.executable, ratio_study.__file__, json.dumps({"replications": 20_011})],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "MPJAX_PATHS": paths},
        capture_output=True,
        check=True,
    )
    assert json.loads(found.stdout) == counts(run(20_011))


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_counts(tmp_path):
    # A lambda, like a notebook's function, has no module that a worker could import.
    prior = mp.ClosedForm(lambda p: -jnp.log(p["psi"] * p["lam"]))

    class Shrunk(mp.AbstractMethod):
        factor: float

        def statistic(self, fits):
            return self.factor * fits.r

    methods = [mp.DiCiccioMartin(prior), Shrunk(0.9)]
    path, total, killed = tmp_path / "study.json", 1_500_000, []
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def count_kernels(dask_worker):
            kernels = dask_worker.kernels = []

            def listen(event, duration, fun_name="", **_):
                if event.endswith("jaxpr_to_mlir_module_duration") and "run_cases" in fun_name:
                    kernels.append(fun_name)

            jax.monitoring.register_event_duration_secs_listener(listen)

        def other_flags():
            jax.config.update("jax_enable_x64", False)
            jax.config.update("jax_threefry_partitionable", False)

        client.run(count_kernels)
        client.run(other_flags)

        def kill_in_mid_run():
            for _ in range(6000):
                if path.exists() and (done := mp.load(path).replications):
                    os.kill(victim, signal.SIGKILL)
                    return killed.append(done)
                time.sleep(0.05)

        threading.Thread(target=kill_in_mid_run, daemon=True).start()
        study = run(total, methods=methods, client=client, checkpoint=path)

        counted = client.run(lambda dask_worker: getattr(dask_worker, "kernels", None)).values()
        assert [len(kernels) for kernels in counted if kernels is not None] == [1]
    assert 0 < killed[0] < total
    assert counts(study) == counts(run(total, methods=methods))


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_cluster_gives_the_same_size_map(tmp_path):
    region = {"delta": 0.0, "mean": 0.0, "sd0": mp.between(0.1, 10), "sd1": 1.0}
    arguments = {"x": jnp.array([0] * 3 + [1] * 8), "methods": ["wald"], "se": 0.004}

    def table(client):
        model = mp.models.behrens_fisher()
        return mp.size_map(model, region, "delta", client=client, **arguments).table()

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert table(client).equals(table(None))
