# How the Snakemake workflow catalogue presents this workflow.
usage:
  mandatory-flags:
    desc: >-
      The Snakefile imports opdyn, so install this repository with pip into the environment
      that has Snakemake. Add `--config scale=paper` for the paper's 1,000 runs a point.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
