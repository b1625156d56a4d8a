rule collect_dataset:
    """Gather a study's points into its dataset and its table."""
    input:
        stamp="results/.state/collect-stamp/{study}.json",
        jobs=ancient(pipeline.jobs_of),
    output:
        dataset="results/datasets/{study}.nc",
        table="results/tables/{study}.csv",
        receipt="results/.state/collect/{study}.json",
    log:
        "results/logs/collect_dataset/{study}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        command=pipeline.command,
    shell:
        "{params.command} collect {wildcards.study:q} > {log:q} 2>&1"
