"""How often a 95% interval holds the true share, when `precision` decides the number of runs."""

import numpy as np

from opdyn._analysis.intervals import wilson_interval
from opdyn._sweep.plan import runs_wanted

STUDIES, MOST = 10_000, 3000
TRUTHS = ([0.5, 0.5], [0.38, 0.48, 0.12, 0.02], [0.9, 0.1], [0.97, 0.03], [0.99, 0.01])


def main() -> None:
    random = np.random.default_rng(0)
    for precision in (0.05, 0.02):
        for truth in map(np.array, TRUTHS):
            covered, spent = np.zeros(len(truth)), 0
            for _ in range(STUDIES):
                classes = random.choice(len(truth), MOST, p=truth)
                runs = runs_wanted(classes, precision, MOST)
                low, high = wilson_interval(np.bincount(classes[:runs], minlength=len(truth)), runs)
                covered += (low <= truth) & (truth <= high)
                spent += runs
            shares = ", ".join(f"{share:.1%}" for share in covered / STUDIES)
            print(f"precision {precision}, shares {truth}: {spent // STUDIES} runs, cover {shares}")


if __name__ == "__main__":
    main()
