"""Energy balance: which meters explain the gap between a feeder's supply and its readings."""
