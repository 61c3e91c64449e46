"""A function of the user's own over a plan: its calls, their outcomes, and where they run."""
