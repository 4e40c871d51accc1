"""From a camera's images to displacements, and to the specimen's outline. Only this package uses OpenCV."""

import importlib.util
import os

from heteroeuclid_fem.support.errors import InputError

if importlib.util.find_spec("cv2") is None:
    raise InputError('images need OpenCV. In the clone, run: pip install ".[images]"')

# Files that cannot be read are named in the package's own words.
os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
