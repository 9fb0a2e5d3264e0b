"""The work of the commands: where numerics, files and ranks meet."""
