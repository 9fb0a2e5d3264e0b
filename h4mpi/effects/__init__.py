"""What a lattice adds to a curve. Each file is one effect, with its options, priors and checks."""
