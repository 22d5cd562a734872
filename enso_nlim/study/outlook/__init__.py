"""`enso-nlim forecast`: from monthly indices to a plume, seasonal chances and skill.

- `indices` says which column is the index, and what it is.
- `record` puts the series on common months, and checks their ends.
- `method` learns the preprocessing and the model, and forecasts.
- `training` compares the record with the model's training data.
- `skill`, `chances`, `netcdf` and `notes` make the outputs, and `command` writes them.
"""
