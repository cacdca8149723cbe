"""Maximum likelihood, sampling and intervals. These know the contract and no family."""

from bayescr.inference.compat import quiet_imports

quiet_imports()
