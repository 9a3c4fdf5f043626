# The later rules inherit from `ingest` how a job is run, and what it asks of a cluster.
rule ingest:
    """Read a dataset's files, and match samples to the sheet."""
    output:
        matrix=stored("{dataset}/ingest-{key}/raw.parquet"),
        samples=stored("{dataset}/ingest-{key}/samples.parquet"),
        manifest=stored("{dataset}/ingest-{key}/manifest.json"),
    log:
        logged("{dataset}/ingest-{key}.log"),
    wildcard_constraints:
        dataset=r"[\w-]+",
        analysis=r"[\w-]+",
        method=r"\w+",
        key=r"[0-9a-f]{20}",
        shard=r"\d+-\d+-[0-9a-f]{20}",  # its first permutation, its end, and its digest
    localrule: plan.is_small("ingest")
    conda:
        "../envs/environment.yaml"
    threads: plan.threads
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
        local_share=plan.local_share,  # of this machine's cores; 0 for a job that goes to a cluster
        local_megabytes=plan.local_megabytes,
    params:
        command=plan.command,  # scripts/run_step.py, for this step
    shell:
        "{params.command} {threads} >{log:q} 2>&1"


use rule ingest as normalize with:
    """Take logarithms and normalise."""
    input:
        matrix=planned("{dataset}/ingest-{key}/raw.parquet"),
        samples=planned("{dataset}/ingest-{key}/samples.parquet"),
    output:
        matrix=stored("{dataset}/normalize-{key}/normalized.parquet"),
        samples=stored("{dataset}/normalize-{key}/samples.parquet"),
        manifest=stored("{dataset}/normalize-{key}/manifest.json"),
    log:
        logged("{dataset}/normalize-{key}.log"),
    localrule: plan.is_small("normalize")
