"""Other people's files: one reader for each format."""
