rule draw_figures:
    """Draw every observable of a study, as PNG and PDF."""
    input:
        dataset=ancient("<results>/datasets/{study}.nc"),
        collected=pipeline.collected_for("draw"),
    output:
        figures=report(
            directory("<results>/figures/{study}"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="Figures",
            labels=pipeline.report_labels,
        ),
        receipt="<results>/.state/draw/{study}.json",
    log:
        "<results>/logs/draw_figures/{study}.log",
    wildcard_constraints:
        study=pipeline.study_pattern,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        command=pipeline.command,
        key=pipeline.key_of("draw"),
        facts=pipeline.report_facts,
    shell:
        "{params.command} draw --dataset {input.dataset:q} --collected {input.collected:q}"
        " --key {params.key} --figures {output.figures:q} --receipt {output.receipt:q} > {log:q}"
