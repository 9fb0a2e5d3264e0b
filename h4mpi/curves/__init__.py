"""The physics of a fit. Each curve is one file, with its options, priors and checks."""
