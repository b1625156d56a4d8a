# For Snakemake's `conda:` directive. A test keeps it equal to pyproject.toml.
name: blockage
channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python>=3.11
  - click>=8.2
  - filelock>=3.30
  - lazy-loader>=0.4
  - loky>=3.4
  - matplotlib>=3.9
  - netcdf4>=1.7
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=3.0
  - pint>=0.24
  - platformdirs>=4.0
  - psutil>=5.9
  - pyarrow>=18
  - pydantic>=2.9
  - pygments>=2.15
  - python-flint>=0.9
  - pyyaml>=6.0
  - scipy>=1.15
  - snakemake>=9.27,<10
  - snakemake-executor-plugin-slurm>=2.8
  - tqdm>=4.66
  - xarray>=2025.1
