# snakemake --profile profiles/slurm: each rule is a SLURM job. Needs opdyn[slurm] and a shared disk.
executor: slurm
jobs: 20
retries: 2  # a sweep that runs out of time goes on from where it was
latency-wait: 60
set-threads:
  sweep: 16
default-resources:
  mem_mb: 2000
  runtime: 20
  # slurm_partition: short
  # slurm_account: my-project
