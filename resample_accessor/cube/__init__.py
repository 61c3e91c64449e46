"""The cube: its recipe, and the reducers, which see nothing else."""
