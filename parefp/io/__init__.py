"""Case files, input arrays, HDF5 fields, checkpoints and tables."""
