"""The paper's figures and claims, the other studies, and what the Snakemake rules call.

`recipes` says what each figure is made from. The rules ask `project` what is due, and `jobs` does
the work: it runs sweeps, takes `closeups` of single runs, draws `figures`, `schematics`, `beyond`
and `field`, and tests `claims` to give the `verdicts` of the `report`.
"""
