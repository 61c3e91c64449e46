"""Statistics: arrays and batches of factors in, arrays out. None of them knows a plan."""
