"""The data: histories, spatial captures, masks and their summaries."""
