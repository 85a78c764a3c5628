"""Line lists, which have a row for each case. Only counts by date, age and region are passed on."""
