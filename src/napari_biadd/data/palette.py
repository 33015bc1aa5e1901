"""The one palette of the layers, the plots, the legend and the report."""

# Okabe and Ito's colour-blind-safe set, the brightest on a dark video first, then three of Tol's.
STATE_COLOURS = (
    "#56b4e9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#0072b2",
    "#f0e442",
    "#aa4499",
    "#44aa99",
    "#999933",
)
UNKNOWN_COLOUR = "#8c8c8c"
ACCENT = "#e8467c"
"""For λ, cursors and what is in use. It is apart from every state's colour."""
SHADES = ("#4477aa", "#ee6677", "#228833", "#ccbb44", "#aa3377", "#66ccee", "#bbbbbb")
"""For conditions, replicates and intervals: Tol's bright set, which is colour-blind-safe too."""
