"""The limits and enumerations of constants.pxd, for Python."""
