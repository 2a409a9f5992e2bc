# The workflow is where Snakemake's catalogue looks for it. This lets `-s FOLDER/Snakefile` find it too.
include: "workflow/Snakefile"


rule default:
    input:
        rules.all.input,
