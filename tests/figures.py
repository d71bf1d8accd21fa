"""What a figure shows, as numbers."""

import numpy as np


def lines(figure):
    """The heights of every line on every panel."""
    return [np.asarray(line.get_ydata(orig=False)) for panel in figure.axes for line in panel.lines]


def shows(figure, heights, rtol=1e-9):
    heights = np.asarray(heights)
    return any(line.shape == heights.shape and np.allclose(line, heights, rtol=rtol) for line in lines(figure))


def median(draws):
    return draws.median(("chain", "draw"))


def _points(panel):
    found = [line.get_xydata() for line in panel.lines]
    found += [path.vertices for collection in panel.collections for path in collection.get_paths()]
    found += [patch.get_patch_transform().transform(patch.get_path().vertices) for patch in panel.patches]
    return found


def assert_readable(figure):
    """Each panel is named, and nothing that it draws is blank."""
    for panel in figure.axes:
        name = panel.get_title() or panel.get_title("left") or panel.get_ylabel() or panel.get_xlabel()
        drawn = [points for points in _points(panel) if len(points)]
        assert name, "A panel has neither a title nor a label."
        assert drawn, f"{name} is empty."
        assert all(np.isfinite(points).all(axis=1).any() for points in drawn), f"{name} draws only NaN."
