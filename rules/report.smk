rule report:
    """Write a dataset's report."""
    input:
        permpipe_run.needs("report"),
    output:
        permpipe_run.output("report"),
    log:
        permpipe_run.log("report"),
    localrule: permpipe_run.is_small("report")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("report")
    resources:
        mem_mb=permpipe_run.memory("report"),
        runtime=permpipe_run.minutes("report"),
    params:
        command=permpipe_run.command("report"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"
