"""One module for each method. Each takes `Data` and `Shells`, and returns a `Fit`."""
