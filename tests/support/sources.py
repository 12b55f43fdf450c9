"""Reference values and data sets."""

import json
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared" / "data"


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def shared_path(name, suffix=".csv"):
    path = SHARED / f"{name}{suffix}"
    if not path.exists():
        pytest.skip(f"{name}{suffix} is not distributed with mpjax; put it in ../shared/data")
    return path


def shared_table(name):
    return pd.read_csv(shared_path(name))
