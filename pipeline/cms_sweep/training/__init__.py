"""Training sets: captures of the training split with their truths, in one Zarr group."""
