"""The schema of case files, and the periodic domain on which everything else is defined."""
