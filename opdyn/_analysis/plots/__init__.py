"""The code that draws. It neither simulates nor reads a store.

`choices` turns what the user asked for into a table of marks and a role for each parameter
(`data`). A `Picture` from `lines` or `maps` shows that table in `panels`. `overlays` puts several
on one Axes. `states` draws one state, with the layouts of `networks`, and `histories` one run.
`style` and `colours` say how everything looks.
"""
