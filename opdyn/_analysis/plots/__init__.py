"""The code that draws. It neither simulates nor reads a store.

`choices` turns what the user asked for into a table of marks and a role for each parameter
(`data`). A `Picture` from `lines` or `maps` shows that table in `panels`. `states` draws single
states and runs, and `style` says how everything looks.
"""
