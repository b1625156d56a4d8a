rule collect_dataset:
    """Gather a study's points into its dataset and its tables."""
    input:
        jobs=pipeline.jobs_of,
    output:
        dataset="<results>/datasets/{study}.nc",
        table="<results>/tables/{study}.csv",
        columns="<results>/tables/{study}.columns.csv",
        exponents="<results>/tables/{study}.exponents.csv",
        receipt="<results>/.state/collect/{study}.json",
    log:
        "<results>/logs/collect_dataset/{study}.log",
    wildcard_constraints:
        study=pipeline.study_pattern,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
    shell:
        "{params.command} collect {wildcards.study:q} > {log:q}"
