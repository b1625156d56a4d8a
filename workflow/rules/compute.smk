rule compute_points:
    """Compute a batch of points into the store, or draw one share of a costly point."""
    input:
        job=ancient("results/.state/jobs/{job}.json"),
        shares=ancient(pipeline.shares_of),
    output:
        done="results/.state/done/{job}.json",
    log:
        "results/logs/compute_points/{job}.log",
    conda:
        ENVIRONMENT
    threads: pipeline.threads
    resources:
        mem_mb=pipeline.megabytes,
        runtime=pipeline.minutes,
    params:
        command=pipeline.command,
    shell:
        "{params.command} compute {wildcards.job:q} {threads} > {log:q} 2>&1"
