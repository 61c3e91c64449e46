"""The generator, sums over units, and the compiled loops. Arrays only, no labels."""
