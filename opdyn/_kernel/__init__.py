"""Hand-tuned loops that give the bits of the built-in rule `bounded_confidence`, only faster.

Start at `arrays.py`, which has the data and the arithmetic, and go on to `shared_sites.py`, which
runs the paper's model with the help of `packed_sums.py` and `sorting.py`. `neighbours.py` serves
networks and a radius, `walk.py` moves the agents, and `streams.py` makes random numbers. Only
`simd.py` and `gather.py` emit LLVM code, and only `jit.py` sets Numba's options.
"""
