# The store is results/stores/{sweep}.zarr. Only a small manifest is declared,
# because Snakemake deletes a job's outputs before it runs and after it fails.
rule sweep:
    input:
        lambda wildcards: project.sweep_files(wildcards.sweep),
    output:
        "results/sweeps/{sweep}.json",
    log:
        "results/logs/sweep/{sweep}.log",
    priority: project.priority
    conda:
        project.conda_file
    threads: project.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 400 * threads,
        runtime=lambda wildcards, threads: project.sweep_minutes(
            wildcards.sweep, threads
        ),
    params:
        version=lambda wildcards: project.sweep_version(wildcards.sweep),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} sweep {wildcards.sweep:q} {threads} {output:q}'
