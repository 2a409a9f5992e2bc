FIGURE_FILES = multiext("results/figures/{figure}", ".pdf", ".png", ".csv")


rule all:
    default_target: True
    input:
        expand(FIGURE_FILES, figure=project.paper + project.own),
        expand("results/tables/{sweep}.csv", sweep=project.own),
        "results/report.html",


rule beyond:
    input:
        expand(FIGURE_FILES, figure=project.beyond),


for figure in project.paper:

    rule:
        name:
            figure
        input:
            expand(FIGURE_FILES, figure=figure),
