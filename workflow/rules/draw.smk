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
        figure=project.pattern(
            project.paper + project.beyond + project.field + project.own
        ),
    conda:
        "../../envs/opdyn.yaml"
    params:
        version=project.code_version("figure"),
        runs=lambda wildcards: list(
            map(project.sweep_version, project.figure_sweeps(wildcards.figure))
        ),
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
        "../../envs/opdyn.yaml"
    params:
        version=project.code_version("table"),
        runs=lambda wildcards: project.sweep_version(wildcards.sweep),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} table {wildcards.sweep:q} {output:q}'


rule claims:
    input:
        project.claims,
        project.report_inputs(),
        expand("results/figures/{figure}.png", figure=project.paper),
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
        "../../envs/opdyn.yaml"
    params:
        version=project.code_version("report"),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} report {output:q}'


rule field_claims:
    input:
        project.field_inputs(),
    output:
        report(
            "results/field_claims.csv",
            caption="../report/field/claims.rst",
            category="Claims",
        ),
    log:
        "results/logs/field_claims.log",
    conda:
        "../../envs/opdyn.yaml"
    params:
        runs=lambda wildcards: list(map(project.sweep_version, project.field_sweeps)),
        version=project.code_version("report"),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} field_claims {output:q}'
