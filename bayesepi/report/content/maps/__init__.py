"""The geometry and colours of maps, shared by the matplotlib figures and the HTML page."""
