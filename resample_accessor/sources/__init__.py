"""pandas and xarray objects in; float arrays, integer codes and plain labels out."""
