"""graph-tool's dynamics on a 100 x 100 torus, in a process of their own.

graph-tool is not on PyPI, so it often belongs to another Python, which runs this file. The argument
names the model. Each line of input is a number of updates, or 0 for a new random start, and gets
an empty line back when it is done.
"""

import sys

from graph_tool import dynamics, generation

torus = generation.lattice([100, 100], periodic=True)
start = {
    "voter": lambda: dynamics.VoterState(torus),
    "majority vote": lambda: dynamics.MajorityVoterState(torus, r=2 * 0.075),
    "Ising": lambda: dynamics.IsingGlauberState(torus, beta=1 / 2.269),
    "Axelrod": lambda: dynamics.AxelrodState(torus, f=10, q=10),
}[sys.argv[1]]

state = start()
for line in sys.stdin:
    if updates := int(line):
        state.iterate_async(niter=updates)
    else:
        state = start()
    print(flush=True)
