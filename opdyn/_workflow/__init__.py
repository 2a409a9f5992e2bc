"""What the Snakemake rules know and do."""
