import errno
import json
import os
import signal
import subprocess
import sys
import time

import filelock
import jax
import jax.numpy as jnp
import pytest
import ratio_study
from ratio_study import counts, run
from sources import ROOT

import mpjax as mp


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.json"


def test_more_replicates_extend_a_study(path):
    run(3001, checkpoint=path)
    assert counts(run(9000, checkpoint=path)) == counts(run(9000)) == counts(mp.load(path))
    with pytest.raises(mp.MpjaxError, match="already holds 9,000"):
        run(100, checkpoint=path)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_keeps_its_work(path, stop):
    options = json.dumps({"replications": 10**10, "checkpoint": str(path)})
    command = [sys.executable, ratio_study.__file__, options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + 300
            while not (path.exists() and mp.load(path).replications > 2000):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            process.send_signal(stop)
            assert process.wait(60) != 0
        finally:
            process.kill()
    total = mp.load(path).replications + 5000
    assert counts(run(total, checkpoint=path)) == counts(run(total))


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_loses_nothing(path, share, monkeypatch):
    expected = counts(run(3000, checkpoint=path))
    os.truncate(path, int(share * path.stat().st_size))
    monkeypatch.setattr("mpjax._study.engine.Engine.run", lambda *_: pytest.fail("ran again"))
    assert counts(run(3000, checkpoint=path)) == expected == counts(mp.load(path))


def test_with_both_copies_damaged_it_says_so_and_starts_anew(path):
    expected = counts(run(3000, checkpoint=path))
    for name in path.parent.glob("study.json*"):
        os.truncate(name, 100)
    with pytest.warns(mp.MpjaxWarning, match="damaged"):
        assert counts(run(3000, checkpoint=path)) == expected


def test_a_full_disk_loses_nothing(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(2000, checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(mp.MpjaxWarning, match="No space"):
        assert counts(run(6000, checkpoint=path)) == counts(run(6000))
    assert mp.load(path).replications == 2000


def closed(power):
    return {"matching": mp.DiCiccioMartin(mp.ClosedForm(lambda p: power * jnp.log(p["psi"])))}


def test_another_study_is_refused_with_the_difference(path):
    power = jnp.asarray(-1.0)
    run(100, checkpoint=path, methods=closed(power))
    before, old = path.read_bytes(), ratio_study.SETTINGS["model"]
    doubled = mp.Model(
        old.log_density, old.params, old.support, sample=lambda *a: 2 * old.sample(*a)
    )
    for changes, named in [
        ({"seed": 1}, "seed was 0"),
        ({"truth": {"psi": 3.0, "lam": 1.0}}, "truth was"),
        ({"n": 11}, "n was"),
        ({"methods": ["wald"]}, "methods was"),
        ({"methods": closed(2 * power)}, "the method 'matching'"),
        ({"model": doubled}, "the model"),
    ]:
        with pytest.raises(mp.MpjaxError, match=named):
            run(100, checkpoint=path, **{"methods": closed(power)} | changes)
    assert path.read_bytes() == before


def test_a_second_writer_is_refused(path):
    with filelock.FileLock(f"{path}.lock"), pytest.raises(mp.MpjaxError, match="Another run"):
        run(100, checkpoint=path)


def test_a_foreign_file_is_left_alone(path):
    path.write_text("age,chd\n")
    with pytest.raises(mp.MpjaxError, match="not a file that mpjax saved"):
        run(100, checkpoint=path)
    assert path.read_text() == "age,chd\n"


def test_saving_and_loading(path):
    study = run(500)
    study.save(path)
    loaded = mp.load(path)
    assert loaded.table().equals(study.table())
    assert loaded.settings == study.settings and "jax" in loaded.settings["versions"]
    text = path.read_text()
    for changed, cause in [('"version": 1', '"version": 99'), ('"seed": 0', '"seed": 1')]:
        path.write_text(text.replace(changed, cause))
        with pytest.raises(mp.MpjaxError, match="Upgrade" if "version" in cause else "damaged"):
            mp.load(path)


FIXTURES = ROOT / "tests" / "formats"


def test_version_1_opens():
    study = mp.load(FIXTURES / "study-1.json")
    kept = study.select(n=10).replicates("matching")
    assert len(kept) == study.replications == 100
    assert (
        study.select(n=10).coverage("matching").value == ((kept.low < 2) & (kept.high > 2)).mean()
    )
    tuning = mp.load(FIXTURES / "tuning-1.json")
    with pytest.raises(mp.MpjaxError, match="did not record which methods reject together"):
        tuning.study.difference("before", "after")
    assert tuning.value == tuning.history.q[tuning.history.objective.idxmin()]
    assert set(tuning.validation.method) == {"before", "after"}


def test_a_version_1_checkpoint_resumes(path):
    path.write_bytes((FIXTURES / "checkpoint-1.json").read_bytes())
    resumed = run(1000, checkpoint=path)
    assert counts(resumed) == counts(run(1000))
    with pytest.raises(mp.MpjaxError, match="earlier mpjax, which did not record the estimates"):
        resumed.bias()


def test_a_zero_filled_file_loses_nothing(path, monkeypatch):
    expected = counts(run(3000, checkpoint=path))
    path.write_bytes(bytes(path.stat().st_size))
    monkeypatch.setattr("mpjax._study.engine.Engine.run", lambda *_: pytest.fail("ran again"))
    assert counts(run(3000, checkpoint=path)) == expected == counts(mp.load(path))


def own_study(cut=1e3, share=0.0, far=1e3, tilt=0.0):
    """Each argument changes a replicate rarely or slightly."""
    old = ratio_study.SETTINGS["model"]

    def sample(key, p, x):
        return old.sample(key, p, x) * jnp.where(jax.random.uniform(key) < share, 9, 1)

    model = mp.Model(
        lambda p, y, x: old.log_density(p, y, x) - (y[0] > cut) * p["psi"],
        old.params,
        old.support,
        sample=sample,
    )
    prior = mp.ClosedForm(lambda p: (tilt - 1) * jnp.log(p["psi"]))
    return {
        "model": model,
        "interest": lambda p: jnp.where(p["psi"] > far, 2, 1) * p["psi"],
        "methods": [mp.DiCiccioMartin(prior)],
    }


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_study_that_differs_rarely_or_slightly_is_refused(path):
    run(100, checkpoint=path, **own_study())
    for changes, named in [
        ({"cut": 12.0}, "log_density"),
        ({"share": 1e-6}, "sample"),
        ({"far": 30.0}, "the interest"),
        ({"tilt": 1e-7}, "the prior"),
    ]:
        with pytest.raises(mp.MpjaxError, match=f"{named}.* has changed"):
            run(200, checkpoint=path, **own_study(**changes))
    assert run(200, checkpoint=path, **own_study()).replications == 200


def test_a_slightly_different_prior_is_refused(path):
    run(100, checkpoint=path, methods=closed(jnp.asarray(-1.0)))
    with pytest.raises(mp.MpjaxError, match="the prior of the method 'matching' has changed"):
        run(200, checkpoint=path, methods=closed(jnp.asarray(-1.0 + 1e-9)))


def test_after_an_upgrade_the_first_replicates_decide(path, monkeypatch):
    run(100, checkpoint=path)
    monkeypatch.setattr("mpjax._study.identity._our_source", lambda: "a later release")
    monkeypatch.setattr("mpjax._study.identity.content_digest", lambda _: "other code")
    assert run(200, checkpoint=path).replications == 200


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_checkpoint_without_digests_refuses_another_model(path):
    old = ratio_study.SETTINGS["model"]
    doubled = mp.Model(
        old.log_density, old.params, old.support, sample=lambda *a: 2 * old.sample(*a)
    )
    path.write_bytes((FIXTURES / "checkpoint-1.json").read_bytes())
    with pytest.raises(mp.MpjaxError, match="other likelihoods"):
        run(1000, checkpoint=path, model=doubled)


def test_a_version_1_learned_prior_and_its_size_map_open():
    learned = mp.load(FIXTURES / "learned-prior-1.json")
    assert learned.sizes.highest("after").value == pytest.approx(0.051, abs=5e-4)
    assert learned.method.label == "posterior (Learned)"
    assert mp.load(FIXTURES / "size-map-1.json").table().equals(learned.sizes.table())
