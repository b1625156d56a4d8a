rule draw_figures:
    """Draw every observable of a study, as PNG and PDF."""
    input:
        dataset=pipeline.dataset_to_draw,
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
        facts=pipeline.report_facts,
    shell:
        "{params.command} draw {wildcards.study:q} > {log:q}"
