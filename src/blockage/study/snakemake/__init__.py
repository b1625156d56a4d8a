"""Running studies with Snakemake: what the Snakefile calls, and what its rules run."""
