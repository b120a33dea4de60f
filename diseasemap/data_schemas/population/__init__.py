"""Who lives where: a raster of people, shared out among regions and pixels by exact area."""
