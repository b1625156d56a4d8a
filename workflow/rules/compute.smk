# In a module, a rule upstream may make a study's files, so the jobs are planned only after this.
if pipeline.data_files:

    checkpoint read_data:
        """Note the checksums of the files that the studies read."""
        input:
            data=pipeline.data_files,
        output:
            checksums="<results>/.state/data.txt",
        log:
            "<results>/logs/read_data.log",
        localrule: True
        conda:
            "../../envs/environment.yaml"
        shell:
            "find -L {input.data:q} -type f -exec cksum {{}} + > {output.checksums:q} 2> {log:q}"


rule compute_points:
    """Compute a batch of points into the store, or draw one share of a costly point's samples."""
    input:
        batch=local(".snakemake/blockage/{job}.batch"),
        shares=pipeline.shares_of,
    output:
        # Snakemake deletes a job's outputs before it runs the job, and when the job fails. So the
        # store is not an output.
        done=touch(local(".snakemake/blockage/{job}.done")),
    log:
        "<results>/logs/compute_points/{job}.log",
    wildcard_constraints:
        job=r"[\w-]+",
    conda:
        "../../envs/environment.yaml"
    threads: pipeline.threads
    resources:
        mem_mb=pipeline.megabytes,
        # SLURM's executor would put a site's default for this in the place of mem_mb.
        mem_mb_per_cpu=0,
        runtime=pipeline.minutes,
    params:
        command=pipeline.command,
        results=pipeline.folder,
    shell:
        "{params.command} compute --batch {input.batch:q} --store {params.results:q}/store"
        " --inputs {params.results:q}/.state/claims"
        " --progress {params.results:q}/.state/progress/{wildcards.job}.json --threads {threads}"
        " > {log:q}"
