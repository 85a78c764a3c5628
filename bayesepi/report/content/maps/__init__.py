"""What maps show, and where. Matplotlib and the page draw the same from it."""
