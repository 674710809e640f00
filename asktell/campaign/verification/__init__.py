"""Testing an answer with real runs.

landscape   a model of the outputs around the answer, which reports draw too
rivals      what it means to beat the answer, and the points most likely to
challenges  who may deviate, and to what end, for each kind of answer
plan        which runs to make; it is stored first, so that a killed verification resumes
running     making them, each stored as a trial that is free of the budget
verdict     what they say
"""
