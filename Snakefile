import sys
from pathlib import Path

# A checkout runs its own source. Snakemake has put this file's folder first on the search path.
SOURCE = Path(sys.path[0], "src").absolute()
if Path(SOURCE, "blockage").is_dir() and "blockage" not in sys.modules:
    sys.path.insert(0, str(SOURCE))

from blockage.study.snakemake.pipeline import Pipeline
from blockage.study.snakemake.running import Run

# Reads config.yaml, or the --configfile in its place, or the config that a `module` is given.
pipeline = Pipeline(workflow, config, rules, checkpoints, local)

if not pipeline.is_module:

    report: "workflow/report/workflow.rst"


onsuccess:
    Run.finish_all()


onerror:
    Run.finish_all()


rule all:
    input:
        datasets=pipeline.each_study("<results>/datasets/{study}.nc"),
        tables=pipeline.each_study("<results>/tables/{study}.csv"),
        validation=pipeline.each_study("<results>/validation/{study}.csv"),
        drawn=pipeline.each_study("<results>/.state/report/{study}"),
        verdict="<results>/.state/passed",
    localrule: True


include: "workflow/rules/compute.smk"
include: "workflow/rules/study.smk"
