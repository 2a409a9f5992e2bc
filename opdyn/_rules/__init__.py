"""Rules: the plain functions that researchers write, and how their code is kept and called.

`rule` has the decorators, and `built_in` the rules that come with opdyn. `file` reads a file of
rules. `capture` turns a live function into the data of `code`, with the help of `source` and
`packages`. A model holds that data as a `frozen` rule. `plain` calls the kinds that are ordinary
Python, and `opdyn._engine.compiling` compiles the others. Nothing here imports Numba.
"""
