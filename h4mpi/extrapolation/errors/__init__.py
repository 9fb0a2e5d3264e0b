"""Numbers with their correlated errors, and a fitted curve that can be stored and asked again."""
