"""Other accounts of the records, scored on the same windows: other earthquakes and faulty sensors."""
