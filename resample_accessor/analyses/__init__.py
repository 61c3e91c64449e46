"""Results by name: each reads its inputs, runs one statistic or several, and labels the answer."""
