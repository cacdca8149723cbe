"""The usual headings for each role, without case, spaces or punctuation."""

ANIMAL = (
    "id",
    "tag",
    "animal",
    "ring",
    "band",
    "individual",
    "animalid",
    "tagid",
    "individualid",
    "ind",
    "indiv",
    "pit",
    "pittag",
    "eartag",
    "tagno",
    "tagnumber",
    "ringno",
    "ringnumber",
    "bandno",
    "bandnumber",
    "mark",
)

# One row for each animal.
HISTORY = ("ch", "history", "capturehistory", "encounterhistory")
COUNT = ("freq", "frequency", "count", "counts")
PERHAPS_COUNT = ("n", "number")

# One row for each capture.
DATE = ("date", "capturedate", "datecaptured", "dateofcapture", "datetime", "surveydate")
OCCASION = ("occasion", "occ")
PERHAPS_OCCASION = ("session", "visit", "survey", "year", "night", "day", "week", "period")
STATE = ("state",)
DEAD = ("dead", "died", "death", "lost", "removed", "fate")
CONSTANT = ("sex", "gender", "species")  # an animal never changes these

# Spatial data.
SESSION = ("session",)
SPATIAL_OCCASION = (*OCCASION, "so")
DETECTOR = ("detector", "trap", "trapid", "detectorid", "locid", "station", "camera", "location")
PERHAPS_DETECTOR = ("id", "name")
X = ("x", "xcoord", "easting", "east", "utmx", "lon", "long", "longitude")
Y = ("y", "ycoord", "northing", "north", "utmy", "lat", "latitude")
HABITAT = ("habitat",)

# The headings by which the header of each kind of table is told from a title.
OF_HISTORIES = (*HISTORY, *COUNT, *ANIMAL, *DATE, *OCCASION, *PERHAPS_OCCASION, "sex")
OF_DETECTIONS = (*SESSION, *ANIMAL, *SPATIAL_OCCASION, *DETECTOR)
OF_TRAPS = (*X, *Y, *DETECTOR, "id")
OF_HABITAT = (*X, *Y, *HABITAT)
