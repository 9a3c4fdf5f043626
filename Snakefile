# ingest → normalize → permute (one job a shard) → sweep (if needed) → pool → adjust → report → publish
#
# Every step has a folder of Parquet checkpoints. Its `key` is a digest of its settings, its inputs'
# content and its code, so a change to any of them asks for new files. `manifest.json`, which a step
# writes last, records their digests.

from permpipe.workflow.wiring import Wiring

plan = Wiring(config, workflow)
stored = plan.stored  # puts a pattern under results/.permpipe/steps
planned = plan.planned  # the same, with its wildcards filled from the job's earlier steps
logged = plan.logged  # puts a pattern under results/logs


rule all:
    input:
        plan.targets(),
        plan.final(),
    localrule: True


include: "rules/data.smk"
include: "rules/analysis.smk"
include: "rules/report.smk"
include: "rules/publish.smk"
