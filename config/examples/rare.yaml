# Runs that the paper scale found. A figure replays one if its own runs lack that class,
# checks the class, and says so in the panel. They never count toward a share.
examples: []
