"""Size limits, well above real studies. They are checked before the memory is taken."""

from bayescr.errors import DataError

LIMITS = {
    "bytes in a file": 500_000_000,
    "bytes in an R file, unpacked": 200_000_000,
    "texts in an R file": 3_000_000,
    "objects in an R file": 500_000,
    "cells in an R table": 30_000_000,
    "columns in an R table": 10_000,
    "bytes in a GIS file, unpacked": 500_000_000,
    "shapes in a GIS file": 500_000,
    "corners in a GIS file": 5_000_000,
    "bands in a raster": 100,
    "bytes in a block of a raster": 200_000_000,
    "raster values near the traps": 1_000_000_000,
    "occasions": 2_000,
    "states": 50,
    "hidden states": 500,
    "records times occasions": 200_000_000,
    "years of counts": 300,
    "age classes": 30,
    "years of a forecast": 200,
    "mask cells": 500_000,
    "detectors times mask cells": 200_000_000,
    "corners of a plot or line": 10_000,
    "edges times mask cells": 50_000_000,
    "detections times mask cells": 50_000_000,
    "cells times sessions times animals": 100_000_000,
    "cells off a grid, with movement": 4_000,
    "coefficients of a curve": 100,
    "profiles of a varying covariate": 500,
    "candidate models": 1_000,
    "design columns": 2_000,
    "cells in a design matrix": 200_000_000,
    "cells in a parameter": 50_000_000,
    "numbers in one array of a model": 100_000_000,
    "numbers held while a model is prepared": 300_000_000,
    "operations in a model": 2**26 - 1,
    "simulated animals": 5_000_000,
    "draws times animals": 500_000_000,
    "steps of the sampler": 10_000_000,
}


def check_limit(what: str, size: float, fix: str, error: type[ValueError] = DataError) -> None:
    """Refuse a size that is past its limit."""
    if size > LIMITS[what]:
        raise error(f"{size:,.0f} {what} is past the limit of {LIMITS[what]:,}. {fix}")
