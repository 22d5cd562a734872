"""xarray to xarray: time axes, grids, regions and anomalies."""
