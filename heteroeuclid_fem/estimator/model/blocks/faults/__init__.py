"""What may have gone wrong between the load cell, the camera's clock and the reference image."""
