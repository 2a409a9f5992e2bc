# snakemake --profile profiles/jobqueue: each sweep starts Dask workers as batch jobs.
# Up to `cores` sweeps run at once, each with its own jobs.
cores: 2
configfile: profiles/jobqueue/settings.yaml
