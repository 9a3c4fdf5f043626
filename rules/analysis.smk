# `method` is the analysis's own, such as null_f or contamination. `earlier` is empty unless the
# analysis builds on another, as a test of contaminated groups does on null-F's discoveries.


use rule ingest as permute with:
    """Tally one range of permutations into counts."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        earlier=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
        # With `permutations: auto`, the earlier rounds say which features go on.
        rounds=planned("{dataset}/permute-{analysis}-{method}-{shard}/counts.parquet"),
    output:
        counts=stored("{dataset}/permute-{analysis}-{method}-{shard}/counts.parquet"),
        manifest=stored("{dataset}/permute-{analysis}-{method}-{shard}/manifest.json"),
    log:
        logged("{dataset}/permute-{analysis}-{method}-{shard}.log"),
    localrule: False


use rule ingest as sweep with:
    """Take some features through all permutations, for what needs their whole nulls, as minP does."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        earlier=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
        counts=planned("{dataset}/permute-{analysis}-{method}-{shard}/counts.parquet"),
    output:
        share=stored("{dataset}/sweep-{analysis}-{method}-{key}/counts.parquet"),
        manifest=stored("{dataset}/sweep-{analysis}-{method}-{key}/manifest.json"),
    log:
        logged("{dataset}/sweep-{analysis}-{method}-{key}.log"),
    localrule: False


use rule ingest as pool with:
    """Add the shards' counts, and turn them into p-values."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        earlier=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
        counts=planned("{dataset}/permute-{analysis}-{method}-{shard}/counts.parquet"),
        shares=planned("{dataset}/sweep-{analysis}-{method}-{key}/counts.parquet"),
    output:
        results=stored("{dataset}/pool-{analysis}-{method}-{key}/results.parquet"),
        manifest=stored("{dataset}/pool-{analysis}-{method}-{key}/manifest.json"),
    log:
        logged("{dataset}/pool-{analysis}-{method}-{key}.log"),
    localrule: plan.is_small("pool")


use rule ingest as fit with:
    """Fit a model that has no shards, or sum up an analysis's results over datasets."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        earlier=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
    output:
        results=stored("{dataset}/fit-{analysis}-{method}-{key}/results.parquet"),
        manifest=stored("{dataset}/fit-{analysis}-{method}-{key}/manifest.json"),
    log:
        logged("{dataset}/fit-{analysis}-{method}-{key}.log"),
    localrule: plan.is_small("fit")


use rule ingest as adjust with:
    """Adjust for multiplicity, and write the final tables."""
    input:
        pooled=planned("{dataset}/pool-{analysis}-{method}-{key}/results.parquet"),
        fitted=planned("{dataset}/fit-{analysis}-{method}-{key}/results.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
    output:
        results=stored("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
        text=stored("{dataset}/adjust-{analysis}-{method}-{key}/results.tsv"),
        manifest=stored("{dataset}/adjust-{analysis}-{method}-{key}/manifest.json"),
    log:
        logged("{dataset}/adjust-{analysis}-{method}-{key}.log"),
    localrule: plan.is_small("adjust")
