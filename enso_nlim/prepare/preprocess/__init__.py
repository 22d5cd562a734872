"""Learn trends, climatologies, scales and EOFs from data, then apply or undo them.

Each of these modules builds on those before it:

- `steps` has the single steps, such as the removal of a trend.
- `series` chains the steps that were learned from series.
- `field_input` and `slabs` take fields, and read them a part at a time.
- `survey`, `cell_steps` and `eofs` choose the cells, run such a chain on each, and find the EOFs.
- `field` holds what was learned from one field and rebuilds its maps. `projection` gives scores.
- `fields` joins those two for all the fields, and `field_learning` learns them.
- `storage` writes and reads the steps of series and of fields.
- `preprocessor` has the public `Preprocessor`, which holds either of the two.
- `functions` has the public functions that learn and apply in one call.
"""
