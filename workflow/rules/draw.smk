rule figure:
    input:
        lambda wildcards: project.figure_inputs(wildcards.figure),
    output:
        png=report(
            "results/figures/{figure}.png", caption="../report/figure.rst", category="Figures"
        ),
        pdf="results/figures/{figure}.pdf",
        csv="results/figures/{figure}.csv",
    log:
        "results/logs/figure/{figure}.log",
    wildcard_constraints:
        figure=project.pattern(project.paper + project.beyond + project.field + project.own),
    params:
        version=project.code_version("figure"),
        caption=lambda wildcards: project.caption(wildcards.figure),
    conda:
        "../../envs/opdyn.yaml"
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} figure {wildcards.figure:q} {output:q}'


rule table:
    input:
        "results/sweeps/{sweep}.json",
    output:
        "results/tables/{sweep}.csv",
    log:
        "results/logs/table/{sweep}.log",
    params:
        version=project.code_version("table"),
    conda:
        "../../envs/opdyn.yaml"
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} table {wildcards.sweep:q} {output:q}'


rule claims:
    input:
        project.claims,
        project.report_inputs(),
        expand("results/figures/{figure}.png", figure=project.paper),
    output:
        html="results/report.html",
        claims=report("results/claims.csv", caption="../report/claims.rst", category="Claims"),
        counts="results/counts.csv",
        provenance="results/provenance.json",
    log:
        "results/logs/claims.log",
    params:
        version=project.code_version("report"),
    conda:
        "../../envs/opdyn.yaml"
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} report {output:q}'


rule field_claims:
    input:
        project.field_inputs(),
    output:
        report("results/field_claims.csv", caption="../report/field/claims.rst", category="Claims"),
    log:
        "results/logs/field_claims.log",
    params:
        version=project.code_version("report"),
    conda:
        "../../envs/opdyn.yaml"
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} field_claims {output:q}'
