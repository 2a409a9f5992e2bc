# snakemake --cores 2                         the paper's figures and the report, quickly
# snakemake --cores 2 --config scale=paper    the same, with 1,000 runs a point
# snakemake --cores 2 fig5                    one figure
# snakemake --cores 2 beyond                  the questions that the paper leaves open
# snakemake --cores 2 field                   the field's standard models and published values

from snakemake.utils import min_version

import opdyn.workflow

min_version("9.0")
project = opdyn.workflow.load(workflow, config)


report: "workflow/report/workflow.rst"


rule all:
    input:
        project.figure_files(project.paper + project.own),
        expand("results/sweeps/{sweep}.json", sweep=project.sweeps),
        expand("results/tables/{sweep}.csv", sweep=project.own),
        "results/report.html",


rule beyond:
    input:
        project.figure_files(project.beyond),


rule field:
    input:
        project.figure_files(project.field),
        "results/field_claims.csv",


for name in project.paper:

    rule:
        name:
            name
        input:
            project.figure_files([name]),


include: "workflow/rules/simulate.smk"
include: "workflow/rules/draw.smk"
