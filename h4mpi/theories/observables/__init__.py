"""The observables. A new one is an object in a file of its own, and an entry in `catalogue`."""
