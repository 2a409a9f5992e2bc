"""Built-in rules, written as users write theirs. `_rules/built_in.py` lists them."""
