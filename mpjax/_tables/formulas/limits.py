"""Sizes past which a formula or an interest is refused at once."""

MAX_MODEL_COLUMNS = 100
# Terms that a formula may pass through while `*` and `^` are multiplied out.
MAX_EXPANDED_TERMS = 5_000
MAX_INTEREST_CHARACTERS = 10_000
