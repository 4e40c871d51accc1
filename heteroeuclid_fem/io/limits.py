"""The largest input that is read. Anything past these is refused before the work starts."""

MAX_FILE_BYTES = 500_000_000
MAX_ROWS = 5_000_000
"""Of any table, such as a log."""
MAX_COLUMNS = 10_000
"""Of any table. A matrix of one component has a column for each point across."""
MAX_POINTS = 2_000_000
"""In one frame."""
MAX_MEASUREMENTS = 50_000_000
"""Points times frames of one test that are read."""
MAX_FILES = 100_000
"""Frames named by one test."""
MAX_IMAGES = 20_000
"""Of one test, in files or in a video."""
MAX_PIXELS = 50_000_000
"""Of one image."""
MAX_FRAMES = 200
"""Frames of one test that are read and fitted."""
MAX_TESTS = 100
"""Of one specimen."""
MAX_STUDY_ENTRIES = 200
"""Specimens, curves and candidates together."""
MAX_HOLES = 1000
"""Of an outline, typed or drawn."""
MAX_MATLAB_BYTES = 500_000_000
"""Of what is read from a .mat file at once, in memory."""
MAX_SETTINGS_BYTES = 5_000_000
MAX_WORKBOOK_BYTES = 100_000_000
"""Unpacked."""
MAX_CELLS = 10_000_000
"""Of a sheet, from its first cell to its last."""
MAX_DRAWING_BYTES = 10_000_000
MAX_CORNERS = 100_000
"""Of a drawing, with its curves as short lines."""
