# What `permpipe run --profile slurm` uses. The rules ask for their own memory, time and threads.
executor: slurm
jobs: 100
cores: 800
retries: 2 # each retry doubles the memory and the time
latency-wait: 60
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 10
