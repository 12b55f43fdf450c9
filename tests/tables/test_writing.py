import csv
import io
import math

import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files.writing import write_csv


@pytest.mark.parametrize("label", ["=1+1", "+a", "-Intercept/x", "@SUM(A1)", " =1", "\t=1", "＝1"])
def test_no_label_starts_a_formula(label):
    header, row = csv.reader(io.StringIO(write_csv([{label: label, "low": -1.5}], None)))
    assert (header, row) == ([f"'{label}", "low"], [f"'{label}", "-1.5"])


def test_numbers_and_accents_survive(tmp_path):
    row = {"name": 'é;=1,"b"', "low": -math.inf, "se": 0.1 + 0.2, "null": math.nan, "n": 7}
    assert write_csv([row], tmp_path / "a.csv") is None
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    found = pd.read_csv(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(found, pd.DataFrame([row]), rtol=1e-15)
    with pytest.raises(MpjaxError, match="Cannot write"):
        write_csv([row], tmp_path / "no" / "a.csv")
