rule compute_points:
    """Compute a batch of points into the store, or draw one share of a costly point's samples."""
    input:
        batch="<results>/.state/batches/{job}.json",
        shares=pipeline.shares_of,
    output:
        # Snakemake deletes a job's outputs before it runs the job, and when the job fails. So the
        # store is not an output. This file lists what the job added to it.
        packs=temp("<results>/.state/done/{job}.json"),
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
        store=pipeline.results.store,
        gaps=pipeline.results.gaps,
        progress=pipeline.progress_file,
        latency_wait=pipeline.latency_wait,
    shell:
        "{params.command} compute --batch {input.batch:q} --shares {input.shares:q}"
        " --store {params.store:q} --gaps {params.gaps:q} --progress {params.progress:q}"
        " --latency-wait {params.latency_wait} --threads {threads}"
        " --packs {output.packs:q} > {log:q}"
