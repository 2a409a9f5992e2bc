# Rules repeat their sweeps' versions as `runs`. A sweep that fails or is interrupted loses its
# manifest, and Snakemake would then take all that was made from the old one for up to date.
rule figure:
    input:
        lambda wildcards: project.figure_inputs(wildcards.figure),
    output:
        png=report(
            "results/figures/{figure}.png",
            caption="../report/figure.rst",
            category="Figures",
        ),
        pdf="results/figures/{figure}.pdf",
        csv="results/figures/{figure}.csv",
    log:
        "results/logs/figure/{figure}.log",
    wildcard_constraints:
        figure=project.figure_pattern(),
    conda:
        project.conda_file
    params:
        version=project.code_version("figure"),
        runs=lambda wildcards: project.figure_sweep_versions(wildcards.figure),
        choices=lambda wildcards: project.choices(wildcards.figure),
        caption=lambda wildcards: project.caption(wildcards.figure),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} figure {wildcards.figure:q} {output:q}'


rule table:
    input:
        "results/sweeps/{sweep}.json",
    output:
        "results/tables/{sweep}.csv",
    log:
        "results/logs/table/{sweep}.log",
    conda:
        project.conda_file
    params:
        version=project.code_version("table"),
        runs=lambda wildcards: project.sweep_version(wildcards.sweep),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} table {wildcards.sweep:q} {output:q}'
