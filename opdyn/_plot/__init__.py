"""Drawing. Numbers become `rows`, parameters get `roles`, and a `Picture` shows them."""
