# snakemake --cores 2                         the paper's figures and the report, quickly
# snakemake --cores 2 --config scale=paper    the same, with 1,000 runs a point
# snakemake --cores 2 fig5                    one figure
# snakemake --cores 2 beyond                  the questions that the paper leaves open
# snakemake --cores 2 field                   the field's standard models and published values
# snakemake --cores 2 mine                    the table and the figures of your config/mine.yaml
#
# The rules are those of the installed opdyn, so upgrading opdyn upgrades them. They read the sweep
# files in config/. Rules of your own can go at the end of this file.

import opdyn.workflow


module installed:
    snakefile:
        opdyn.workflow.installed_snakefile()
    config:
        opdyn.workflow.module_config(workflow, config)


use rule * from installed
