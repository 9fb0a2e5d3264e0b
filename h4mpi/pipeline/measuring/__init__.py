"""Runs that measure one configuration after another: Markov chains, and gauge files."""
