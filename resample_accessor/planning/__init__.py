"""The documented plan methods of a Design, a family to a file."""
