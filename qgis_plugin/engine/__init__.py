"""Finding, installing and running the geokrig library, which lives in a Python outside QGIS."""
