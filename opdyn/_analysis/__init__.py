"""From a store to results: its runs as a Dataset, and their statistics, tables and plots.

`dataset` opens a store, `states` reads its final states, and `export` writes its tables.
`statistics` and `crossing` summarise a Dataset. `plot` draws one, with the code in `plots`.
"""
