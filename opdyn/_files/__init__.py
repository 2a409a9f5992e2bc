"""Users' files: reading networks, states and sweep files, and writing outputs safely.

`text` unpacks and decodes, and `tables` splits text into cells. `networks` reads through
`link_tables` or `graph_formats`, `states` through `agent_tables`, and `studies` through `settings`.
"""
