"""SU(2) and SU(3) with the Wilson action. Nothing here loads numba until a kernel is imported."""
