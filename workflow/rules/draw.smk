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


rule claims:
    input:
        project.claims_file,
        project.claims_inputs(),
        expand("results/figures/{figure}.png", figure=project.paper_figures),
    output:
        html="results/report.html",
        claims=report(
            "results/claims.csv", caption="../report/claims.rst", category="Claims"
        ),
        counts="results/counts.csv",
        provenance="results/provenance.json",
    log:
        "results/logs/claims.log",
    conda:
        project.conda_file
    params:
        version=project.code_version("report"),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} report {output:q}'


rule field_claims:
    input:
        project.field_claims_file,
        project.field_claims_inputs(),
    output:
        report(
            "results/field_claims.csv",
            caption="../report/field/claims.rst",
            category="Claims",
        ),
    log:
        "results/logs/field_claims.log",
    conda:
        project.conda_file
    params:
        runs=lambda wildcards: project.field_sweep_versions(),
        version=project.code_version("report"),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} field_claims {output:q}'
