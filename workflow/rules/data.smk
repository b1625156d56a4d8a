# In a module, a rule upstream may make a study's data, so the jobs are planned only after this.
if pipeline.data_files:

    checkpoint read_data:
        """Note the checksums of the studies' data files."""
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
            "cksum {input.data:q} > {output.checksums:q} 2> {log:q}"
