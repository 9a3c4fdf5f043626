use rule ingest as publish with:
    """Put a dataset's files in place, once all its steps have succeeded."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        shards=planned("{dataset}/permute-{analysis}-{method}-{shard}/manifest.json"),
        results=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
        report=planned("{dataset}/report-{key}/report.html"),
        page=planned("{dataset}/drift-{key}/batches.html"),
    output:
        manifest=stored("{dataset}/publish-{key}/manifest.json"),
    log:
        logged("{dataset}/publish-{key}.log"),
    localrule: True


rule published_file:
    """Let a target or another workflow's rule ask for a result by its path."""
    input:
        plan.published,
    output:
        update(str(plan.out / "{name}" / "{file}")),
    log:
        logged("published/{name}/{file}.log"),
    wildcard_constraints:
        name=plan.dataset_pattern(),
        file=r"([^/]+/)?[^/]+\.(parquet|tsv|html)",
    localrule: True
    conda:
        "../envs/environment.yaml"
    shell:
        "test -f {output:q} 2>{log:q}"


rule index:
    """List every dataset and analysis with its state."""
    input:
        plan.targets(),
    output:
        update(str(plan.out / "index.html")),
    log:
        logged("index.log"),
    localrule: True
    params:
        state=plan.state(),
    run:
        plan.write_index()
