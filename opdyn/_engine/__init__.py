"""Joins a model's space, schedule and rules into one compiled loop.

`step.py` builds a run's step out of the stages that `stages.py` defines, as `costs.py` plans it.
`spaces.py` says who meets whom, `interaction.py` what a meeting does, and `schedules.py` whose turn
it is. `actions.py`, `movement.py` and `acquaintances.py` hold what an agent then does by itself.
`tuned.py` has faster ways to the same bits, `compiling.py` compiles users' rules, and `stepper.py`
runs the loop, which `consensus.py` can end. For update rules, and for real and vector opinions,
`turns.py` has the stages, `float_state.py` the agents, `links.py` a network that changes, and
`world.py` what a rule can do with them through its `handles.py`.
"""
