"""A theory turns a seed, or a file, into observables. It knows nothing of ranks or HDF5."""
