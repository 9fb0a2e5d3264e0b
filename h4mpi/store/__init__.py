"""h4mpi's own files: the HDF5 schema, atomic writes and checkpoints."""
