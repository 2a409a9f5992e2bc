import opdyn.workflow

opdyn.workflow.run_job(snakemake)  # noqa: F821 (Snakemake defines it)
