"""Parsing the cells of a table as numbers, dates or region names."""
