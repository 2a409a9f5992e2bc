# The libraries that opdyn needs. Then: pip install --no-deps .
name: opdyn
channels:
  - conda-forge
dependencies:
  - python >=3.11,<3.15
  - bokeh >=3.7,<4  # only for the explorer
  - cryptography >=43
  - dask-core >=2025.1
  - dask-jobqueue >=0.9
  - distributed >=2025.1
  - filelock >=4.7
  - fsspec >=2024.6
  - google-crc32c >=1.7
  - h5netcdf >=1.6
  - h5py >=3.12
  - jinja2 >=3.1
  - matplotlib-base >=3.10
  - networkx >=3.4
  - numba >=0.62
  - numcodecs >=0.14
  - numpy >=2.1
  - pandas >=2.2
  - pillow >=10
  - platformdirs >=4
  - pyarrow >=18
  - pydantic >=2.10
  - pyyaml >=6
  - scipy >=1.15
  - tqdm >=4.66
  - xarray >=2025.8
  - zarr >=3.1.6
  - pip
  - pip:
      - snakemake>=9.17
