# snakemake --cores 2                         the paper's figures and the report, quickly
# snakemake --cores 2 --config scale=paper    the same, with 1,000 runs a point
# snakemake --cores 2 fig5                    one figure
# snakemake --cores 2 beyond                  the questions that the paper leaves open

from snakemake.utils import min_version

import opdyn.workflow

min_version("9.0")
project = opdyn.workflow.load(workflow.basedir, config)


report: "workflow/report/workflow.rst"


include: "workflow/rules/targets.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/draw.smk"
