"""Copied as sitecustomize.py into a folder of packages, to keep those of QGIS's Python out of sight.

They are built for another NumPy, and pandas or xarray would import some of them if they were found.
"""

import os
import runpy
import sys

# This file hides the interpreter's own, by which OSGeo4W's finds the libraries of ssl and sqlite3.
for own in (os.path.join(folder, "sitecustomize.py") for folder in sys.path):
    if os.path.isfile(own) and not os.path.samefile(own, __file__):
        runpy.run_path(own)
        break
sys.path[:] = [path for path in sys.path if "site-packages" not in path and "dist-packages" not in path]
