# blockage run -- --profile slurm
# Add your site's settings after it: --default-resources slurm_partition=short slurm_account=lab
executor: slurm
jobs: 200
local-cores: 2
retries: 2 # memory and runtime grow with each attempt
latency-wait: 60
# SLURM holds a job for ever if no node has its cores. Costly jobs can use 8: pass --max-threads 8.
max-threads: 2
