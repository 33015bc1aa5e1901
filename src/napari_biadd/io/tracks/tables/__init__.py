"""Any table of points: cells → columns by role → tracks."""
