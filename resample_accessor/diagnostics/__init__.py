"""Every warning of the package, each a small function of plain values."""
