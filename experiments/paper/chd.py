"""The paper's example: coronary heart disease against age (Hosmer and Lemeshow, Table 1.1)."""

import argparse

import pandas as pd

import mpjax as mp
from experiments.common import designs as d

arguments = argparse.ArgumentParser(description=__doc__)
arguments.add_argument("path", help="a CSV file with the columns age and chd")
table = pd.read_csv(arguments.parse_args().path)
fit = mp.fit(mp.models.simple_logistic(), table["chd"], table["age"])

d.print_header(["Method", "two-sided p", "90% interval"])
d.print_row(["paper", "5.532e-08", "0.07, 0.15"])
for name, method in {
    "shortcut, Z = -1": mp.DiCiccioMartin(d.FLAT_SHORTCUT),
    "true solution": mp.DiCiccioMartin(d.SOLUTION),
    "r*": mp.RStar(),
}.items():
    low, high = fit.interval("slope", 0.9, method=method)
    d.print_row([name, f"{fit.test('slope', method=method).pvalue:.5e}", f"{low:.6f}, {high:.6f}"])
