"""The HDF5 format, atomic writes, and one reader for each outside format."""
