"""What the commands fit: each chooses a curve and effects, fits, and tests the outcome."""
