"""Users' files: reading networks, states and sweep files, and writing outputs safely.

`text` unpacks and decodes, and `tables` splits text into cells. `networks` chooses among
`link_tables`, `graph_formats` and `pajek`. `states` reads through `agent_tables`, and `studies`
through `settings`.
"""
