"""The documented statistics of a Resampler, a family to a file."""
