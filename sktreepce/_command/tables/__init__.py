"""Read tables as people, spreadsheets and solvers save them.

What a file marks is detected. What it leaves open is reported in a note, or refused
with the line, the value and the option that settles it.
"""
