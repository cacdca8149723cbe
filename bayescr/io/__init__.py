"""Turn files and tables into encounters, and write encounters for other programs.

`read` (read.py), `read_spatial` (spatial.py) and `read_camtrap` (camtrap.py) gather their arguments in a frozen
dataclass (options.py), and take a source through these stages, in order:

1. text.py and cells/: bytes to cells.
2. columns/: cells to named, typed columns.
3. roles/: columns to roles, such as the tag, the date or the detector.
4. sheets/: rows to captures, each with its animal and its time. surveys/ does the like for tables of detectors.
5. records/: captures to encounters.

MARK's and E-SURGE's files fix their own cells and roles, so formats/ takes them from text to the last stage.
write.py and write_secr.py go the other way, and gis/ projects places, reads habitat maps and writes maps of density.

A fault in a row goes through `Table.reject`, and a doubt through `Table.doubt`. `audit` (audit.py) runs the same
readers with a list of problems (problems.py), in which those two record what they would otherwise raise or note.
"""
