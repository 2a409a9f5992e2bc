"""Every rule's command: job.py LOG JOB ARGUMENTS...

Rules call it through the shell, since `script:` fails if Python's path has a space.
"""

import os
import sys

sys.path.append(os.environ["OPDYN_HOME"])  # a conda environment has only the libraries

import opdyn.workflow

sys.exit(opdyn.workflow.run_job(*sys.argv[1:]))
