"""Finding the dates, regions and counts in a grid."""
