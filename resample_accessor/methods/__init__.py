"""The documented methods of Design and Resampler, a family to a file."""
