"""Times OpenCV's matchTemplate on raw RGB pixels, for the benchmark's grid group.

Usage: grid_opencv.py NEEDLE NEEDLE_WIDTH HAYSTACK HAYSTACK_WIDTH
Prints the least time in seconds, and the row and column of the best score, as JSON.
"""

import json
import sys
import time

import cv2
import numpy as np
from numpy.typing import NDArray

RUNS = 3


def read(path: str, width: str) -> NDArray[np.uint8]:
    return np.fromfile(path, dtype=np.uint8).reshape(-1, int(width), 3)


def main() -> None:
    needle, haystack = read(*sys.argv[1:3]), read(*sys.argv[3:5])
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        scores = cv2.matchTemplate(haystack, needle, cv2.TM_SQDIFF)
        times.append(time.perf_counter() - start)
    col, row = cv2.minMaxLoc(scores)[2]
    print(json.dumps([min(times), row, col]))


if __name__ == "__main__":
    main()
