import sys
from pathlib import Path

# A checkout runs its own source.
SOURCE = Path(workflow.snakefile).with_name("src")
if Path(SOURCE, "blockage").is_dir() and "blockage" not in sys.modules:
    sys.path.insert(0, str(SOURCE))

from blockage.study.snakemake.pipeline import Pipeline

# Reads config.yaml, or the --configfile in its place, or the config that a `module` is given.
pipeline = Pipeline(workflow, config)

if not pipeline.is_module:

    report: "workflow/report/workflow.rst"


onsuccess:
    pipeline.finish()


onerror:
    pipeline.finish()


rule all:
    input:
        datasets=expand("<results>/datasets/{study}.nc", study=pipeline.studies),
        tables=expand("<results>/tables/{study}.csv", study=pipeline.studies),
        validation=expand("<results>/validation/{study}.csv", study=pipeline.studies),
        figures=expand("<results>/figures/{study}", study=pipeline.studies),
        verdict="<results>/.state/passed",
    localrule: True


include: "workflow/rules/data.smk"
include: "workflow/rules/plan.smk"
include: "workflow/rules/compute.smk"
include: "workflow/rules/collect.smk"
include: "workflow/rules/validate.smk"
include: "workflow/rules/draw.smk"
