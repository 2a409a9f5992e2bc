# Snakemake reads this by itself. It lets the same command go on after a crash.
rerun-incomplete: true
# Snakemake's lock outlives kill -9. Each store has a lock of its own, which does not.
nolock: true
