"""Open spatial models: animals enter, survive and may move their centres between sessions."""
