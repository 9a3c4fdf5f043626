rule permute:
    """Tally one range of permutations into counts."""
    input:
        permpipe_run.needs("permute"),
    output:
        permpipe_run.output("permute"),
    log:
        permpipe_run.log("permute"),
    localrule: False
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("permute")
    resources:
        mem_mb=permpipe_run.memory("permute"),
        runtime=permpipe_run.minutes("permute"),
    params:
        command=permpipe_run.command("permute"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"


rule pool:
    """Add the shards, and finish the p-values."""
    input:
        permpipe_run.needs("pool"),
    output:
        permpipe_run.output("pool"),
    log:
        permpipe_run.log("pool"),
    localrule: permpipe_run.is_small("pool")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("pool")
    resources:
        mem_mb=permpipe_run.memory("pool"),
        runtime=permpipe_run.minutes("pool"),
    params:
        command=permpipe_run.command("pool"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"


rule fit:
    """Fit a model that has no shards."""
    input:
        permpipe_run.needs("fit"),
    output:
        permpipe_run.output("fit"),
    log:
        permpipe_run.log("fit"),
    localrule: permpipe_run.is_small("fit")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("fit")
    resources:
        mem_mb=permpipe_run.memory("fit"),
        runtime=permpipe_run.minutes("fit"),
    params:
        command=permpipe_run.command("fit"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"


rule adjust:
    """Adjust for multiplicity, and write the tables."""
    input:
        permpipe_run.needs("adjust"),
    output:
        permpipe_run.output("adjust"),
    log:
        permpipe_run.log("adjust"),
    localrule: permpipe_run.is_small("adjust")
    conda:
        "../envs/environment.yaml"
    threads: permpipe_run.threads("adjust")
    resources:
        mem_mb=permpipe_run.memory("adjust"),
        runtime=permpipe_run.minutes("adjust"),
    params:
        command=permpipe_run.command("adjust"),
    shell:
        "{params.command} {threads} >{log:q} 2>&1"
