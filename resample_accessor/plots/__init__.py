"""Pictures of a cube. matplotlib is imported when one is drawn."""
