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
