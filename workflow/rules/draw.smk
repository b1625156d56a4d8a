rule draw_figures:
    """Draw every observable of a study, as PNG and PDF."""
    input:
        stamp="results/.state/draw-stamp/{study}.json",
        dataset=ancient("results/datasets/{study}.nc"),
        collected=ancient("results/.state/collect/{study}.json"),
    output:
        figures=report(
            directory("results/figures/{study}"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="Figures",
            labels={"study": "{study}", "figure": "{figure}"},
        ),
        receipt="results/.state/draw/{study}.json",
    log:
        "results/logs/draw_figures/{study}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        command=pipeline.command,
    shell:
        "{params.command} draw {wildcards.study:q} > {log:q} 2>&1"
