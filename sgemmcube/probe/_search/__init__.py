"""The one search for what gives a measured result, which `identify` and `explain` share."""
