rule validate_dataset:
    """Compare the methods of a study within their errors, and check brackets and sum rules."""
    input:
        dataset=pipeline.dataset_to_validate,
    output:
        table="<results>/validation/{study}.csv",
        page=report(
            "<results>/validation/{study}.html",
            caption="../report/validation.rst",
            category="Validation and provenance",
            labels=pipeline.report_labels,
        ),
        receipt="<results>/.state/validate/{study}.json",
    log:
        "<results>/logs/validate_dataset/{study}.log",
    wildcard_constraints:
        study=pipeline.study_pattern,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        facts=pipeline.report_facts,
    shell:
        "{params.command} validate {wildcards.study:q} > {log:q}"


rule judge_studies:
    """Fail the run if a check failed, once everything is written."""
    input:
        receipts=pipeline.receipts_to_judge,
    output:
        verdict=touch("<results>/.state/passed"),
    log:
        "<results>/logs/judge_studies.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
    shell:
        "{params.command} judge > {log:q}"
