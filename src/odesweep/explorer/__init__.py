"""A map in the browser, on which a click shows a point and a zoom can compute the view afresh."""
