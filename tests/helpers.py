import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from hypothesis import strategies as st

import opdyn

ROOT = Path(__file__).parents[1]


def distance(model, one, other):
    gap = abs(np.asarray(one) - other)
    return (np.minimum(gap, 1 - gap) if model.opinions == "circle" else gap).max()


def assert_same_runs(one, other):
    xr.testing.assert_identical(one.drop_attrs().compute(), other.drop_attrs().compute())


def shell(command, folder, **variables):
    """With this environment's programs first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path} | variables
    options = {"capture_output": True, "text": True, "timeout": 560}
    return subprocess.run(command, shell=True, cwd=folder, env=environment, **options)


def mutations(data, count, seed=0):
    """Copies with a few bytes cut out, repeated or replaced by something awkward."""
    random = np.random.default_rng(seed)
    awkward = b'" , ; - . : # % { } [ ] & * ! 0 1 9999999999999999999999 1e999 nan \xff \0'.split()
    awkward += [b"", b" ", b"\n", b"\t", "\u00b2".encode(), "\u0663".encode()]
    for _ in range(count):
        mutant = data
        for _ in range(random.integers(1, 4)):
            start = random.integers(len(mutant) + 1)
            end = start + random.choice([0, 0, 1, 1, 1, 5, 40, len(mutant)])
            choices = [*awkward, mutant[start:end] * 2]
            mutant = mutant[:start] + choices[random.integers(len(choices))] + mutant[end:]
        yield mutant


@st.composite
def small_worlds(draw, **parameters):
    """Crowded sites, lattices 1 and 2 across, ties at the threshold, opinions at the wrap."""
    sides = st.sampled_from([1, 2, 3, 7])
    opinions = draw(st.sampled_from(["circle", "line"]))
    # Sixty-fourths are exact in binary, so a tie is a tie in both implementations.
    model = opdyn.Model(
        width=draw(sides),
        height=draw(sides),
        lattice=draw(st.sampled_from(["torus", "rectangle"])),
        opinions=opinions,
        threshold=draw(st.integers(1, 31 if opinions == "circle" else 64)) / 64,
        convergence=draw(st.sampled_from([1, 0.7, 0.5, 1e-4])),
        **parameters,
    )
    random, agents = np.random.default_rng(draw(st.integers(0, 1000))), draw(st.integers(5, 70))
    kinds = [random.random(agents), random.integers(0, 65, agents) / 64]
    kinds.append(random.choice([1e-7, 1 - 1e-7, 0.0, 1.0], agents))
    mix = draw(st.sampled_from([(1, 0, 0), (0, 1, 0), (0.6, 0, 0.4)]))
    opinion = np.choose(random.choice(3, agents, p=mix), kinds)
    places = (random.integers(0, size, agents) for size in (model.width, model.height))
    return model, opdyn.State(*places, opinion)
