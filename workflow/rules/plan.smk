# These rules write what the config asks for into the files that the other rules read. Snakemake
# renders a template within its own process, so they take milliseconds and do not read the config
# again. Their logs stay empty, and so lie under .state/, which is cleared when the run ends.


rule plan_batch:
    """Write down the points that one job must compute, with the definitions of their studies."""
    input:
        template=ancient(workflow.source_path("../templates/json.jinja")),
    output:
        batch=temp("<results>/.state/batches/{job}.json"),
    log:
        "<results>/.state/logs/plan_batch/{job}.log",
    wildcard_constraints:
        job=r"[\w-]+",
    params:
        json=pipeline.batch_json,
    template_engine:
        "jinja2"


rule plan_dataset:
    """Write down the definition of a study, and which stored values its dataset may use."""
    input:
        template=ancient(workflow.source_path("../templates/json.jinja")),
        data=pipeline.data_of,
    output:
        study=temp("<results>/.state/studies/{study}.json"),
    log:
        "<results>/.state/logs/plan_dataset/{study}.log",
    wildcard_constraints:
        study=pipeline.study_pattern,
    params:
        json=pipeline.study_json,
    template_engine:
        "jinja2"
