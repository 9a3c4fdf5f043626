rule publish:
    """Put a dataset's files in place, once all its steps have succeeded."""
    input:
        permpipe_run.needs("publish"),
    output:
        permpipe_run.output("publish"),
    log:
        permpipe_run.log("publish"),
    localrule: True
    conda:
        "../envs/environment.yaml"
    params:
        command=permpipe_run.command("publish"),
    shell:
        "{params.command} 1 >{log:q} 2>&1"


rule published_file:
    """Let a target or another workflow's rule ask for a result by its path."""
    input:
        permpipe_run.published,
    output:
        update(str(permpipe_run.out / "{name}" / "{file}")),
    log:
        str(permpipe_run.out / "logs" / "published" / "{name}" / "{file}.log"),
    wildcard_constraints:
        name=permpipe_run.dataset_pattern(),
        file=r"([^/]+/)?[^/]+\.(parquet|tsv|html)",
    localrule: True
    conda:
        "../envs/environment.yaml"
    shell:
        "test -f {output:q} 2>{log:q}"


rule index:
    """List every dataset and analysis with its state."""
    input:
        permpipe_run.targets(),
    output:
        update(str(permpipe_run.out / "index.html")),
    log:
        str(permpipe_run.out / "logs" / "index.log"),
    localrule: True
    params:
        state=permpipe_run.state(),
    run:
        permpipe_run.write_index(failed=False)
