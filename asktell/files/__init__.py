"""Study files, tables of runs, and numbers as programs print them."""
