"""What a run of the study shows and stores.

run                         holds the results and the verdicts
findings, agreement         sum them up in sentences
drawing, axes, styles       draw an experiment's figure
page, cube_tables, markup   make index.html, from the templates beside them
data_files, folder          store the numbers, beside those of earlier runs
terminal                    prints one screen
"""
