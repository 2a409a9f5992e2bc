# snakemake --profile profiles/scheduler: send the runs to a Dask scheduler that is already up.
cores: 2
configfile: profiles/scheduler/settings.yaml
