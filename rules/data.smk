rule ingest:
    """Read a dataset's files, and match samples to the sheet."""
    input:
        permpipe_run.needs("ingest"),
    output:
        permpipe_run.output("ingest"),
    log:
        permpipe_run.log("ingest"),
    localrule: permpipe_run.is_small("ingest")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("ingest")
    resources:
        mem_mb=permpipe_run.memory("ingest"),
        runtime=permpipe_run.minutes("ingest"),
    params:
        command=permpipe_run.command("ingest"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"


rule normalize:
    """Take logarithms and normalise."""
    input:
        permpipe_run.needs("normalize"),
    output:
        permpipe_run.output("normalize"),
    log:
        permpipe_run.log("normalize"),
    localrule: permpipe_run.is_small("normalize")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("normalize")
    resources:
        mem_mb=permpipe_run.memory("normalize"),
        runtime=permpipe_run.minutes("normalize"),
    params:
        command=permpipe_run.command("normalize"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"
