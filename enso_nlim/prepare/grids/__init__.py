"""The one owner of where a cell is, and the reduction of gridded fields to indices.

- `grid`: the `Grid`, which box means, EOFs, hindcasts and maps all ask.
- `cells` and `weights`: some cells of a grid, with their sizes and their areas.
- `matching`: which cells of another grid are the same cells.
- `regions`, `averaging` and `ocean`: means over boxes, and the paper's two indices.
"""
