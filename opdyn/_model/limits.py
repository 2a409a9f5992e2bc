"""How large an input may be. Each is checked before anything of that size is allocated."""

MAX_AGENTS = 20_000_000
MAX_SITES = 100_000_000
MAX_VALUES = 2**31 - 1  # of a discrete opinion
MAX_DIMENSIONS = 1000
MAX_COMPONENTS = 200_000_000  # agents x dimensions
MAX_LINKS = 50_000_000
MAX_POINTS = 100_000
MAX_RUNS = 10_000_000  # in one sweep
MAX_SAMPLES = 10_000  # recorded steps in one run
MAX_SAMPLED = 50_000_000  # runs x recorded steps, in one sweep
MAX_STEPS = 10**15
MAX_SEED = 2**63 - 1
MAX_SWEEP_FILE_BYTES = 1 << 20
MAX_TABLE_FILE_BYTES = 1 << 30
MAX_MOBILITY = 10_000
