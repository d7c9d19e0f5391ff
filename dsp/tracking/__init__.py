"""Following paths over time, and pointing beams at them."""
