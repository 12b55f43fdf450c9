"""How often the status `unreliable` is given, and what other bounds on the adjustment would do."""

import warnings

import jax
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p
from mpjax._inference.methods.reliability import LARGEST_SHARE

SHIFTS = (0.5, 0.6, 0.7, 0.8, 1.0)
METHODS = {"r": "signed-root", "default": None, "r*": "rstar"}
HARD = {
    "normal errors, 12 rows, 7 coefficients": p.crowded("gaussian", 12, 7, 1.0),
    "logistic, 30 rows, 7 coefficients": p.crowded("binomial", 30, 7),
    "negative binomial, 6 + 6": p.two_groups("negative_binomial", 6, 1.0, 0.7, 5.0),
}

arguments = d.parser(__doc__, 2000)
arguments.add_argument("--level", type=float, help="also count the flagged intervals")
options = arguments.parse_args()
count = options.replications
warnings.simplefilter("ignore", mp.MpjaxWarning)
d.print_header(
    ["Problem", "Method", "Flagged", "Rejections flagged", "Intervals", *map(str, SHIFTS)]
)
for name, problem in (p.CALIBRATION | HARD).items():
    level = options.level if name in p.CALIBRATION else None
    running = {"replications": count, "level": level, "keep": True, "progress": False}
    study = mp.simulate(**problem, methods=METHODS, **running)
    r = study.replicates("r").statistic
    for label in list(METHODS)[1:]:
        kept = study.replicates(label).dropna()
        flagged, adjustment = kept.status == mp.Status.UNRELIABLE, (kept.statistic - r).dropna()
        beyond = [
            np.mean(abs(adjustment) > np.maximum(shift, LARGEST_SHARE * abs(r[adjustment.index])))
            for shift in SHIFTS
        ]
        shares = [flagged.mean(), flagged[abs(kept.statistic) > 1.96].mean()]
        intervals = np.mean(kept.interval_status == mp.Status.UNRELIABLE) if level else np.nan
        shares += [intervals, *beyond]
        d.print_row([name, label, *("" if np.isnan(share) else f"{share:.2%}" for share in shares)])
    jax.clear_caches()
print(f"\n{count:,} replicates. The last columns are the shares past each bound on the shift.")
