"""The code that users bring: how it is loaded and called, and their Markov chains."""
