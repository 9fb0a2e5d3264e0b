"""Wilson and clover quarks of SU(3): the operator, its solver, and the RI-MOM vertices."""
