"""Testing an answer with real runs.

plan     which runs to make; it is stored first, so that a killed verification resumes
running  making them, each stored as a trial that is free of the budget
verdict  what they say
"""
