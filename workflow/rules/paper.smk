# The paper's figures and claims, and the studies beyond it. An empty working copy has none of these.
report: "../report/workflow.rst"


rule beyond:
    input:
        project.figure_files(project.beyond_figures),


rule field:
    input:
        project.figure_files(project.field_figures),
        "results/field_claims.csv",


for name in project.paper_figures:

    rule:
        name:
            name
        input:
            project.figure_files([name]),


# Replays a few stored runs, for the panels that show single states.
rule closeup:
    input:
        "results/sweeps/{sweep}.json",
        project.claims_file,
        project.rare_runs_file,
    output:
        "results/closeups/{name,[a-z_]+}/{sweep}.nc",
    log:
        "results/logs/closeup/{name}/{sweep}.log",
    priority: project.priority
    conda:
        project.conda_file
    threads: project.threads
    params:
        version=project.code_version("closeup"),
        runs=lambda wildcards: project.sweep_version(wildcards.sweep),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} closeup {wildcards.name} {wildcards.sweep:q} {threads} {output:q}'


# The page on which a click on a figure plays a run. The report links to that of Figure 5.
rule explorer:
    input:
        "results/sweeps/{sweep}.json",
    output:
        "results/explorer/{sweep}.html",
    log:
        "results/logs/explorer/{sweep}.log",
    conda:
        project.conda_file
    params:
        version=project.explorer_version(),
        runs=lambda wildcards: project.sweep_version(wildcards.sweep),
    shell:
        '"$OPDYN_PYTHON" "$OPDYN_JOB" {log:q} explorer {wildcards.sweep:q} {output:q}'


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
        summary="results/summary.txt",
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
