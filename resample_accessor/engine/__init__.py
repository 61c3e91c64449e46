"""Runs a statistic or a function over a plan, in batches, and labels the result as a cube."""
