"""Users' files to arrays and laws."""
