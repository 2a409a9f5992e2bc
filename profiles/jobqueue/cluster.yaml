system: slurm  # or pbs, sge, lsf
jobs: 4
cores: 8  # in each job
memory: 8 GB
walltime: "01:00:00"
log_directory: results/logs/jobs
# queue: short
# account: my-project
# interface: ib0  # the network on which nodes reach this machine
# worker_interface: ib0  # its name on the nodes; seldom needed
# prologue: [module load python]
