"""Read blocks of coordinates from any trajectory.

Arrays in memory and DCD, XTC, TRR and NetCDF files are read directly. Everything else goes
through the reader of MDAnalysis.
"""
