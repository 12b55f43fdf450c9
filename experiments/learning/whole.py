"""The size of fitting, learning a prior on the default region, and testing, all from one data set.

For a lognormal mean that region follows the estimate of sigma. It takes only a few values, so one
prior is learned for each and serves all the data sets that lead to it.
"""

import collections
import warnings

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from mpjax._api.regions import for_learning

MODEL, N = mp.models.lognormal_mean(), 6
ONLY_THE_MEAN_IS_A_SCALE = np.array([[True, False]])

if __name__ == "__main__":
    count = d.parser(__doc__, 10_000).parse_args().replications
    warnings.simplefilter("ignore", mp.MpjaxWarning)
    data_sets = np.exp(np.random.default_rng(0).normal(-0.5, 1.0, (count, N)))  # The mean is 1.
    by_region = collections.defaultdict(list)
    for fit in (mp.fit(MODEL, y) for y in data_sets):
        by_region[for_learning(fit.solution, ONLY_THE_MEAN_IS_A_SCALE)["sigma"]].append(fit)
    own, default = [], []
    for fits in by_region.values():
        method = fits[0].learn_prior("mean", se=0.002, progress=False).method
        own += [fit.test("mean", 1.0, method=method).pvalue for fit in fits]
        default += [fit.test("mean", 1.0).pvalue for fit in fits]
    d.print_header(["Regions", "Default prior", "Learned", "s.e."])
    sizes = (f"{np.mean(np.less(pvalues, 0.05)):.3f}" for pvalues in (default, own))
    d.print_row([len(by_region), *sizes, f"{(0.05 * 0.95 / count) ** 0.5:.4f}"])
