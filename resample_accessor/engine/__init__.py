"""Joins data, design and plan into a Job; runs a statistic over it in batches; labels the cube."""
