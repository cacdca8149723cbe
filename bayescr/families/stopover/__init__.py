"""Animals that arrive, stay for a while and leave."""
