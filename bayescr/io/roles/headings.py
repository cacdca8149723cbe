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

PERHAPS_ANIMAL = (
    "pitnum",
    "pitid",
    "pitnumber",
    "tagnum",
    "tagcode",
    "bandnum",
    "toe",
    "toeclip",
    "microchip",
    "transponder",
    "rfid",
    "fishid",
    "birdid",
    "indid",
)

# One row for each animal.
HISTORY = ("ch", "history", "capturehistory", "encounterhistory")
COUNT = ("freq", "frequency", "count", "counts")
PERHAPS_COUNT = ("n", "number")

# One row for each capture.
DATE = ("date", "capturedate", "datecaptured", "dateofcapture", "datetime", "surveydate")
PERHAPS_DATE = (
    "datetimeoriginal",
    "timestamp",
    "eventdate",
    "collectdate",
    "sampledate",
    "samplingdate",
    "obsdate",
    "observationdate",
    "sightingdate",
    "datecaught",
    "trapdate",
    "fecha",
    "datum",
)
YEAR = ("year", "yr", "yyyy", "yy", "ano", "año", "année", "annee", "jahr")
MONTH = ("month", "mon", "mo", "mth", "mnth", "mm", "mes", "mês", "mois", "monat")
DAY = ("day", "dy", "dd", "dayofmonth", "dia", "día", "jour")
DAY_OF_YEAR = ("doy", "dayofyear", "yday", "jday", "julian", "julianday", "juliandate", "ordinalday")
TIME = ("time", "timeofday", "hhmm", "hora", "heure", "uhrzeit")
HOUR = ("hour", "hr", "hh")
MINUTE = ("minute", "minutes", "min")
SECOND = ("second", "sec")
OCCASION = ("occasion", "occ")
PERHAPS_OCCASION = ("session", "visit", "survey", "year", "night", "day", "week", "period")
STATE = ("state",)
DEAD = ("dead", "died", "death", "lost", "removed", "fate")
SPECIES = ("species", "scientificname", "taxon", "taxonid", "sp", "spp", "speciescode", "commonname")
CONSTANT = ("sex", "gender", "species")  # an animal never changes these
PERIOD = ("session", "year", "yr", "season", "period", "primary", "primaryperiod", "trip", "bout", "campaign", "month")
PLACE = ("site", "plot", "grid", "area", "studyarea", "region", "reserve", "park", "colony", "pond", "stream", "island")
CAUGHT = (
    "caught",
    "captured",
    "capture",
    "detected",
    "detection",
    "seen",
    "sighted",
    "resighted",
    "observed",
    "obs",
    "present",
    "presence",
    "encountered",
    "encounter",
    "found",
    "y",
)
NUMBER_SEEN = (
    *COUNT,
    *PERHAPS_COUNT,
    "sightings",
    "detections",
    "captures",
    "photos",
    "events",
    "ndet",
    "nobs",
    "numdetections",
    "ndetections",
    "nphotos",
    "nimages",
    "images",
    "hits",
    "visits",
    "anzahl",
)
NOT_OCCASIONS = ("note", "notes", "comment", "comments", "remark", "remarks", "photo", "observer")  # note1, note2

# Spatial data.
SESSION = ("session", "xsession", "sessionid")
SPATIAL_OCCASION = (*OCCASION, "so")
DETECTOR = ("detector", "trap", "trapid", "detectorid", "locid", "station", "camera", "location")
OTHER_DETECTOR = ("stationid", "cameraid", "locationid", "trapno", "trapnumber", "trapname", "stationname", "cam")
SEARCHED = ("polygon", "plot", "quadrat", "transect", "line", "polygonid", "plotid", "transectid", "lineid")
PERHAPS_DETECTOR = ("id", "name")
X = ("x", "xcoord", "easting", "east", "utmx", "lon", "long", "longitude", "lng", "decimallongitude", "utme")
Y = ("y", "ycoord", "northing", "north", "utmy", "lat", "latitude", "decimallatitude", "utmn")
HABITAT = ("habitat",)

# The headings by which the header of each kind of table is told from a title.
OF_HISTORIES = (*HISTORY, *COUNT, *ANIMAL, *DATE, *OCCASION, *PERHAPS_OCCASION, "sex")
OF_DETECTIONS = (*SESSION, *ANIMAL, *SPATIAL_OCCASION, *DETECTOR, *DATE, *PERHAPS_DATE)
OF_TRAPS = (*X, *Y, *DETECTOR, "id")
OF_HABITAT = (*X, *Y, *HABITAT)
