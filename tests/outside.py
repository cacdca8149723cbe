"""The family that docs/extending.md builds outside the package, run as a user's own module would be."""

import re
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "extending.md"
CODE = re.search(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)[1]
exec(compile(CODE, PAGE.name, "exec"))
