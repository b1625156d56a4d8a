rule validate_dataset:
    """Compare the methods of a study within their errors, and check brackets and sum rules."""
    input:
        dataset=ancient("<results>/datasets/{study}.nc"),
        collected=pipeline.collected_for("validate"),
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
        gaps=pipeline.results.gaps,
        key=pipeline.key_of("validate"),
        facts=pipeline.report_facts,
    shell:
        "{params.command} validate --dataset {input.dataset:q} --collected {input.collected:q}"
        " --gaps {params.gaps:q} --key {params.key}"
        " --table {output.table:q} --page {output.page:q} --receipt {output.receipt:q} > {log:q}"


rule judge_studies:
    """Fail the run if a check failed, once everything is written."""
    input:
        tables=ancient(expand("<results>/validation/{study}.csv", study=pipeline.studies)),
        receipts=pipeline.receipts_to_judge("validate"),
        # Not read: they make this rule wait, so that a failed check cannot stop the drawing.
        drawn=pipeline.receipts_to_judge("draw"),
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
        "{params.command} judge --tables {input.tables:q} --receipts {input.receipts:q} > {log:q}"
