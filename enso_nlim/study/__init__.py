"""The ENSO study as files: what the command line and the recipes share."""
