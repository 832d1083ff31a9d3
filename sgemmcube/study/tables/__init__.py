"""The tables in which experiments return their numbers, and the meaning of each column."""
