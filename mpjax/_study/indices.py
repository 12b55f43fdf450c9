"""Where each kind of work starts to number its replicates.

A replicate's draws depend only on the seed and its index. So with one seed, no kind of work has
seen another's data, and `simulate`, which starts at 0, can check any of them afresh.
"""

FIRST_FOR_TUNING = 2**48
FIRST_FOR_A_MAP = 2**49
FIRST_FOR_LEARNING = 2**50
FIRST_FOR_A_SAMPLE_SIZE = 2**51
