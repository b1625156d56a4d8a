rule validate_dataset:
    """Compare the methods of a study within their errors, and check brackets and sum rules."""
    input:
        stamp="results/.state/validate-stamp/{study}.json",
        dataset=ancient("results/datasets/{study}.nc"),
        collected=ancient("results/.state/collect/{study}.json"),
    output:
        table="results/validation/{study}.csv",
        page=report(
            "results/validation/{study}.html",
            caption="../report/validation.rst",
            category="Validation and provenance",
            labels={"study": "{study}"},
        ),
        receipt="results/.state/validate/{study}.json",
    log:
        "results/logs/validate_dataset/{study}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        command=pipeline.command,
    shell:
        "{params.command} validate {wildcards.study:q} > {log:q} 2>&1"


rule judge_studies:
    """Fail the run if a check failed, once everything is written."""
    input:
        validated=ancient(expand("results/.state/validate/{study}.json", study=pipeline.studies)),
        drawn=ancient(expand("results/.state/draw/{study}.json", study=pipeline.studies)),
    output:
        verdict=touch("results/.state/run/passed"),
    log:
        "results/logs/judge_studies.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        command=pipeline.command,
    shell:
        "{params.command} judge 2>&1 | tee {log:q} >&2"
