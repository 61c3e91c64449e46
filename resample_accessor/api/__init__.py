"""All that a user calls: signatures, docstrings and argument checks, then one call downward."""
