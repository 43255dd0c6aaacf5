"""Line transients by travelling waves."""
