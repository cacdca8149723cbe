"""Live recaptures together with recoveries of dead animals."""
