# ingest → normalize → permute (one job a shard) → pool → adjust → report → publish
#
# A rule's `key` is a digest of its settings, its inputs' content and its code, so a change to any
# of them asks for a new output. That output is the manifest of the Parquet files it wrote.

from permpipe.workflow.wiring import Wiring

permpipe_run = Wiring(config, workflow)


rule all:
    input:
        permpipe_run.targets(),
        permpipe_run.final(),
    localrule: True


include: "rules/data.smk"
include: "rules/analysis.smk"
include: "rules/report.smk"
include: "rules/publish.smk"


onstart:
    permpipe_run.mark_running()


onerror:
    permpipe_run.write_index(failed=True)
