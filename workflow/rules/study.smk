rule collect_dataset:
    """Gather a study's points from the store into its dataset and its tables."""
    input:
        stamp=pipeline.stamp_of("collect"),
        jobs=pipeline.jobs_of,
        # Their checksums are in the stamp, so their dates do not count.
        laws=ancient(pipeline.law_files_of),
    output:
        dataset="<results>/datasets/{study}.nc",
        table="<results>/tables/{study}.csv",
        columns="<results>/tables/{study}.columns.csv",
        exponents="<results>/tables/{study}.exponents.csv",
        manifest="<results>/.state/collect/{study}.json",
    log:
        "<results>/logs/collect_dataset/{study}.log",
    wildcard_constraints:
        study=r"[\w-]+",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        results=pipeline.folder,
        latency_wait=pipeline.latency_wait,
    shell:
        "{params.command} collect --stamp {input.stamp:q} --results {params.results:q}"
        " --latency-wait {params.latency_wait} > {log:q}"


rule validate_dataset:
    """Compare the methods of a study within their errors, and check brackets and sum rules."""
    input:
        stamp=pipeline.stamp_of("validate"),
        dataset="<results>/datasets/{study}.nc",
    output:
        table="<results>/validation/{study}.csv",
        page=report(
            "<results>/validation/{study}.html",
            caption="../report/validation.rst",
            category="Validation and provenance",
            labels=pipeline.report_labels,
        ),
        manifest="<results>/.state/validate/{study}.json",
    log:
        "<results>/logs/validate_dataset/{study}.log",
    wildcard_constraints:
        study=r"[\w-]+",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        results=pipeline.folder,
    shell:
        "{params.command} validate --stamp {input.stamp:q} --dataset {input.dataset:q}"
        " --results {params.results:q} > {log:q}"


rule draw_figures:
    """Draw every observable of a study, as PNG and PDF."""
    input:
        stamp=pipeline.stamp_of("draw"),
        dataset="<results>/datasets/{study}.nc",
    output:
        # Snakemake deletes or replaces an output folder whole, and the folder of figures may hold
        # the user's own files. So the output is a folder of copies, for the report.
        copies=report(
            directory("<results>/.state/report/{study}"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="Figures",
            labels=pipeline.report_labels,
        ),
        # It stays until the job is over, since it lists the figures that we may remove.
        manifest=update("<results>/.state/draw/{study}.json"),
    log:
        "<results>/logs/draw_figures/{study}.log",
    wildcard_constraints:
        study=r"[\w-]+",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        results=pipeline.folder,
        captions=pipeline.captions,
    shell:
        "{params.command} draw --stamp {input.stamp:q} --dataset {input.dataset:q}"
        " --results {params.results:q} > {log:q}"


rule name_figures:
    """Let a study's folder of figures be a target, or the input of another workflow's rule."""
    input:
        manifest="<results>/.state/draw/{study}.json",
    output:
        figures=update(directory("<results>/figures/{study}")),
    log:
        "<results>/logs/name_figures/{study}.log",
    wildcard_constraints:
        study=r"[\w-]+",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        "ls {output.figures:q} > {log:q}"


rule judge_studies:
    """Fail the run if a check or a figure failed, once everything else is written."""
    input:
        validated=pipeline.each_study("<results>/.state/validate/{study}.json"),
        drawn=pipeline.each_study("<results>/.state/draw/{study}.json"),
    output:
        verdict=touch("<results>/.state/passed"),
    log:
        "<results>/logs/judge_studies.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        results=pipeline.folder,
    shell:
        "{params.command} judge --validated {input.validated:q} --drawn {input.drawn:q}"
        " --results {params.results:q} > {log:q}"
