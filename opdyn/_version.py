"""The three things that have a version."""

VERSION = "2.0.0"

# Raise it whenever a run's bits, verdict or stopping step change. A frozen store guards it.
DYNAMICS_VERSION = 2

# Raise it whenever older releases could misread a store. Every store that is written gets it.
FORMAT_VERSION = 3
