"""NetCDF files and the CF conventions."""
