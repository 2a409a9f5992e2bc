"""Numbers that describe a state, written as users write theirs. `_rules/built_in.py` lists them.

Reading a sweep file imports these modules, so they import Numba only when they are called.
"""
