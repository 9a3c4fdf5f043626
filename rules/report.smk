use rule ingest as report with:
    """Write a dataset's report."""
    input:
        matrix=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
        results=planned("{dataset}/adjust-{analysis}-{method}-{key}/results.parquet"),
    output:
        report=stored("{dataset}/report-{key}/report.html"),
        manifest=stored("{dataset}/report-{key}/manifest.json"),
    log:
        logged("{dataset}/report-{key}.log"),
    localrule: plan.is_small("report")


use rule ingest as drift with:
    """Set a dataset's batches beside their baseline, and write the page across them."""
    input:
        matrices=planned("{dataset}/normalize-{key}/normalized.parquet"),
        samples=planned("{dataset}/normalize-{key}/samples.parquet"),
    output:
        batches=stored("{dataset}/drift-{key}/batches.parquet"),
        page=stored("{dataset}/drift-{key}/batches.html"),
        manifest=stored("{dataset}/drift-{key}/manifest.json"),
    log:
        logged("{dataset}/drift-{key}.log"),
    localrule: plan.is_small("drift")
