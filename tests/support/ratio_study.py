"""The small study that tests of checkpoints, devices and clusters share. Also a script."""

import json
import sys

import mpjax as mp

SETTINGS = {
    "model": mp.models.exponential_ratio(),
    "truth": {"psi": 2.0, "lam": 1.0},
    "interest": "psi",
    "n": 10,
    "methods": ["matching"],
    "progress": False,
}


def run(replications, **changes):
    return mp.simulate(**SETTINGS | changes, replications=replications)


def counts(study):
    return study.table().value.tolist() + study.table(0.3).value.tolist()


if __name__ == "__main__":
    print(json.dumps(counts(run(**json.loads(sys.argv[1])))))
