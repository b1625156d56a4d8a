rule compute_points:
    """Compute a batch of points into the store, or draw one share of a costly point."""
    input:
        shares=pipeline.shares_of,
    output:
        packs_written=temp("<results>/.state/done/{job}.json"),
    log:
        "<results>/logs/compute_points/{job}.log",
    wildcard_constraints:
        job=r"[\w-]+",
    conda:
        "../../envs/environment.yaml"
    threads: pipeline.threads
    resources:
        mem_mb=pipeline.megabytes,
        runtime=pipeline.minutes,
    params:
        command=pipeline.command,
    shell:
        "{params.command} compute {wildcards.job:q} {threads} > {log:q}"
