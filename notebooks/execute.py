"""Execute the notebooks, or those named. With --write, store their outputs."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import bayescr as bcr

HERE = Path(__file__).resolve().parent
os.environ["BAYESCR_QUIET"] = "1"
os.environ.pop("MPLBACKEND", None)
if (shared := HERE.parent.parent / "shared" / "data").is_dir():
    os.environ.setdefault("BAYESCR_DATA", str(shared))

for file in [Path(name) for name in sys.argv[1:] if name != "--write"] or sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(file, 4)
    try:
        for name in notebook.metadata.get("downloads", []):
            bcr.datasets.load(name)
    except bcr.DataError as error:
        print(f"{file.name}: skipped. {error}")
        continue
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    if "--write" in sys.argv:
        nbformat.write(notebook, file)
    print(f"{file.name}: ok", flush=True)
