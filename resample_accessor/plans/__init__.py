"""Plans: batches of replicate factors and their variance coefficients. None knows a statistic."""
