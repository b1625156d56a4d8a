rule collect_dataset:
    """Gather a study's points from the store into its dataset and its tables."""
    input:
        study="<results>/.state/studies/{study}.json",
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
        store=pipeline.results.store,
        gaps=pipeline.results.gaps,
        key=pipeline.key_of("collect"),
        latency_wait=pipeline.latency_wait,
    shell:
        # The jobs are piped in, since there may be more than a command line can hold.
        "printf '%s\\0' {input.jobs:q} |"
        " {params.command} collect --study {input.study:q} --jobs /dev/stdin"
        " --store {params.store:q} --gaps {params.gaps:q} --key {params.key}"
        " --latency-wait {params.latency_wait}"
        " --dataset {output.dataset:q} --table {output.table:q} --columns {output.columns:q}"
        " --exponents {output.exponents:q} --receipt {output.receipt:q} > {log:q}"
