"""Settings, checkpoints, provenance and launching Snakemake."""
