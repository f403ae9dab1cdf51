"""The results on disk: one Zarr group that plain xarray opens."""
